// Package wstest runs a WebSocket server on loopback, whose connections a test
// drives one step at a time.
package wstest
