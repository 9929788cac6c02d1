// Package tree holds a dictionary as an immutable tree of accumulations (§5).
// It does no I/O.
//
// A publisher calls [Tree.Update], which decides how entries are grouped, finds
// representatives and accumulates with the trapdoor. The [Delta] that it returns
// states the outcome. A mirror passes that to [Tree.Apply], which decides
// nothing, checks the result without the trapdoor with [Tree.Verify], and
// answers questions with a [Prover]. Each step yields a new tree that shares
// its unchanged groups with the old one.
//
// Entries form a chain in key order, in which each names the next key. The chain
// starts with the head entry, whose key is empty. The groups of level 0 have
// entries as their members, and those of each higher level have groups. The one
// group of the top level is the root.
package tree
