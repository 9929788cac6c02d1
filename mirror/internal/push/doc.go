// Package push sends a mirror's watchers the change proofs that concern them.
//
// A [Hub] builds the statements of each epoch as it comes from the log, and holds the
// recent ones. For each watcher's request it keeps a route, which decides what that
// watcher is due. The package does no I/O of its own: each request brings a function
// that sends.
package push
