// Package gcslack keeps the garbage collector's slack small while the heap consists
// mostly of large values.
//
// By default Go lets the heap grow to twice what is live before it collects, so that
// the cost of collecting stays in proportion to what is allocated. But that cost lies
// in the memory that holds pointers, and values and encoded epochs hold none. A heap
// that is full of them can be collected far more often at almost no cost.
//
// The setting is the whole process's, so only a program's main package should use this.
package gcslack
