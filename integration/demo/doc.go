// Package demo runs the whole pipeline once, and reports what it measured.
//
// Deprecated: run the vouch demo command instead. This package only forwards to
// the code behind that command.
package demo
