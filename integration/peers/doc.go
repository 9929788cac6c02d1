// Peers measures vouch beside the alternatives: math/big, GMP, OpenSSL, an IAVL Merkle
// tree with ICS23 proofs, go-ethereum's trie, one signature per key, NATS KV and a bare
// NATS echo.
//
//	go run . [--json] [--quick] [--only exp_vs_big,answers_vs_echo] [--cpuprofile cpu.prof]
//	go run . --only market      # a live feed with watchers, on separate processes
//	go run -tags gmp,openssl .  # with those two, which need cgo, libgmp-dev and libssl-dev
//	go run -tags purego .       # the portable kernel
//
// Contenders take turns in one run, each one's figure is the median of its rounds, and
// a ratio is our speed over the other's. Settings are the defaults throughout, with
// keys of 8 bytes and values of 32. Synced files go in the temporary folder, so point
// TMPDIR at the disk that is to be measured.
//
// Updates are given on all cores, and per core. For a tree in memory, "per core" is a
// second measurement with the process confined to one core. Over NATS it is the updates
// per second of processor time, of which the broker's is a part.
package main
