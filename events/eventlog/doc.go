// Package eventlog keeps a dictionary's log on JetStream and on local disk.
//
// The log is a series of records. An epoch holds the changes since the epoch
// before it. A snapshot is encoded like an epoch, as the changes from an empty
// dictionary. In the stream, each record is cut into parts that fit in a message,
// and each part is signed.
//
// A publisher puts each epoch in its [Store], the journal, and hands it to an
// [Appender], which keeps the [Stream] equal to the journal whatever the broker
// loses. Mirrors and standbys read the stream with a [Follower]. Nobody trusts
// the stream's sequence numbers: only signatures and the hash chain count.
//
// The decisions are kept apart from I/O. For the appender, plan.go compares the
// stream with the journal and steps.go chooses each next step. For the follower,
// progress.go tracks the chain and decides when to start again from a snapshot.
package eventlog
