// Package bus holds helpers for long-lived NATS connections.
//
// Deprecated: these helpers serve vouch's own roles, and will not grow. A program
// needs them only to make the [Link] that eventlog.NewStream takes.
package bus
