// Package publisher turns signed writes into signed epochs. It is the one trusted
// part of vouch, and the only one that holds the trapdoor.
//
// [Init] makes a dictionary in a folder, and a [Publisher] runs it. The folder holds
// the journal, which is the publisher's own copy of the log. The stream is the copy
// on the broker, which mirrors read.
//
// # Leading
//
// One publisher at a time is the leader. It gathers the waiting writes into a batch,
// signs the batch as the next epoch, adds the epoch to its journal, appends it to the
// stream, and only then acknowledges the writes. While nobody writes, it signs empty
// epochs, so that readers always have a fresh one.
//
// # Taking over
//
// A term is the run of epochs that one leader signs. A standby follows the stream
// into a journal of its own. When epochs stop, it signs a claim, which is the empty
// first epoch of a later term, and appends it on the condition that the stream has
// gained no other epoch meanwhile. So of several publishers that try at once, one
// succeeds. A leader that finds a later term in the stream is deposed: it stops, or
// becomes a standby. Recovery is a takeover that does not wait for epochs to stop.
//
// The broker decides what a standby sees, so a broker that hides epochs can make a
// takeover leave them out. A publisher whose journal has them then keeps their
// changes, which [ReadLeftOut] returns.
//
// # Rotating
//
// A dictionary with a root can move to a new key, and so to a new generation. [Rotate]
// leaves the key and its signed delegation in the folder, where the leader finds them.
//
// # The clock
//
// A publisher whose clock leaps far ahead of both its own timers and the broker's
// clock signs nothing until the clock is corrected, or confirmed by [ConfirmClock].
package publisher

// A map of the code. Each decision is a pure function, in a file apart from the I/O
// that carries it out:
//
//	decision       I/O          question
//	admission.go   intake.go    May this write be taken in?
//	batch.go       leader.go    What do these writes change?
//	pacing.go      leader.go    When does the next batch start?
//	takeover.go    standby.go   Is it time to take over?
//	diff.go        deposed.go   What did a takeover leave out?
//	draft.go       handover.go  May the next generation begin from this journal?
