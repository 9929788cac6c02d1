// Package past holds what mirrors and clients share about a dictionary's history: the
// [Request] that asks for it, the [Replay] that verifies a run of stored change proofs, and
// the receipt of a key's [History]. It does no I/O. docs/protocol.md specifies every byte.
//
// A past state is proven by an ordinary answer, after the [events.Evidence] that its epoch was
// in force. A history is such a state, followed by the change proofs that a watch would have had.
package past
