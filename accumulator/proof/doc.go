// Package proof defines a proof, and checks one against a root hash. It does no
// I/O. It does not decide whether the root is genuine or recent: package events
// checks the publisher's signature, and package client checks freshness.
// docs/protocol.md specifies every byte.
//
// A dictionary is a chain of entries in key order, and each entry names the next
// key. One entry therefore proves that its own key is present, and that the keys
// in the gap after it are absent. A run of entries proves a range complete (§2.2, §8).
//
// Neighbouring entries form a group. The hash of a group's accumulation is a
// member of a group at the next level, and so on up to the root (§5). A [Proof]
// holds entries, and one [Step] for each group between them and the root.
package proof
