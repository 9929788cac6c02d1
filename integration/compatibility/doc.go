// Package compatibility holds vouch to its promises about releases: programs written against
// one keep working, and what it stored still opens.
package compatibility
