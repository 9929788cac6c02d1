// Package demo runs the whole pipeline once, with the real broker, publisher,
// mirrors and client, and reports what it measured at each step.
package demo
