// Package pipeline holds only tests. They drive the client against the real broker,
// publisher and mirrors, and against mirrors and publishers that lie.
package pipeline
