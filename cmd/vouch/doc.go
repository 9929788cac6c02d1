// Vouch publishes, mirrors and reads a key-value dictionary that anyone may serve
// and nobody can falsify. docs/cli.md is its manual.
package main
