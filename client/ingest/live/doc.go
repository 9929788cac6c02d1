// Package live feeds a dictionary from a source that has no end: a WebSocket, or a
// NATS subject.
//
// [WebSocket] and [Subject] each return a [Source], and [Source.Feed] reads its
// messages as package ingest reads the rows of a file. A source connects again
// whenever its connection is lost. What was sent in between is not recovered.
//
// Each message is whole or is dropped, so part of one is never published or joined to
// the next. Drops are counted and reported.
//
// A WebSocket's URL and subscription texts often hold tokens. Notes and errors show
// only the URL's scheme and host, and hide those tokens where a server repeats them.
package live
