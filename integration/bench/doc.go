// Package bench measures what vouch's roles compute, in memory and with no broker.
//
// Deprecated: run the vouch bench command instead. This package only forwards to
// the code behind that command, where each name is documented.
package bench
