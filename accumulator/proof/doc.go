// Package proof says what a proof is, and checks one. It does no I/O, and with
// the accumulator's public arithmetic it is all that stands between a client
// and a false answer. docs/protocol.md specifies every byte.
//
// A dictionary is a chain of entries in key order, each naming the next key.
// One entry thus proves its own key present and the gap after it absent, and a
// run of entries proves a range complete (§2.2, §8). Neighbouring entries form
// a group; the group's accumulation is hashed into a member of the next level,
// and so on up to the root (§5). A [Proof] holds entries, and one [Step] for
// each group between them and the root.
package proof
