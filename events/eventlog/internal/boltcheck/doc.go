// Package boltcheck checks the page structure of a bbolt file with plain reads.
//
// bbolt has a checksum on its two meta pages alone, and trusts every other page. One
// flipped bit can make it follow a cycle for ever, allocate gigabytes, or later
// write over a page that is in use. Its own Tx.Check follows the same pointers, in
// a goroutine whose faults the caller cannot recover from.
//
// A page begins with its number (8 bytes), its type (2), a count of elements (2) and
// a count of the further pages that it spills into (4). Numbers are in the
// machine's byte order.
package boltcheck
