// Package repair tests that publishers and mirrors keep their promises when the stream
// or their own files are damaged, trimmed or full.
package repair
