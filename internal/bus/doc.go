// Package bus holds what every long-running part of vouch needs from its NATS
// connection: that it comes back, that a refusal by the broker is noticed, and that
// replying on it is safe.
package bus
