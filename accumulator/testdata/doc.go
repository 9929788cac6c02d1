// Package testdata gives tests the committed keys, as making one takes seconds.
// Their factors are public, so the product never uses them.
package testdata
