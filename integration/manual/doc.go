// Package manual tests the README and the pages under docs: that their Go code
// compiles, that their links resolve, and that their commands print what they show.
package manual
