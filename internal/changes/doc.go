// Package changes proves what a run of epochs did to some keys, with hashes alone.
// It does no I/O. docs/protocol.md specifies every byte.
//
// A watch proves its first state with the accumulators. Under a live feed nearly
// every group changes in every epoch, so proving each later state in that way would
// cost dozens of exponentiations per watcher and epoch. Instead the publisher signs
// a change [Statement] for each epoch, and one for each span, which is a run of
// epochs that lasts a fifth of the validity. A statement holds the root of a Merkle
// tree over the keys that changed. Each leaf names the next changed key, so leaves
// prove that a key changed, that it did not, and that a range leaves nothing out.
//
// The publisher signs with a [Recorder], and sends only the signatures, in a
// [Header]. A mirror builds the same [Tree] from the log, and calls [Tree.Prove].
// A watcher checks each proof with [OpenProof], and adds it to its [Chain].
package changes
