// Package web holds the browser's side of vouch: vouch.js, a verifier written from
// the protocol's specification independently of the Go one, and the quote board
// that is built on it. [Handler] serves both.
package web
