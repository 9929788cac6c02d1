// Package mirror serves a dictionary without being trusted. A [Mirror] needs only the
// trust file and a connection to the broker.
//
// It has three jobs, which run side by side:
//
//   - It follows the log (follow.go). As soon as an epoch arrives, it pushes that
//     epoch's change proofs to the watchers whose keys changed (internal/push).
//   - It rebuilds: it recomputes the accumulations that have changed, and checks them
//     against the signed root (rebuild.go). That is slow, so it skips epochs, and goes
//     only as fast as queries need (pace.go).
//   - It answers queries with accumulator proofs, from the newest epoch that it has
//     rebuilt (queue.go, repeats.go, answer.go, versions.go).
//
// [Mirror.Gateway] offers the same over HTTP.
package mirror
