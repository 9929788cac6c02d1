// Package changestest makes signed epochs and their change statements in memory, for tests.
package changestest
