// Package ingest turns files into the keys and values of a write.
//
// It reads tables separated by commas, semicolons, tabs or pipes, xlsx workbooks,
// and JSON as services send it: in lines, arrays, wrappers or server-sent events.
// Text may be packed with gzip, zstd or zip, and may be in UTF-8, UTF-16,
// Windows-1252 or a named encoding. [Load] reads a whole file, [Feed] streams one,
// and [FeedMessages] streams the messages of a connection.
//
// Whatever is read gets signed, so a misread would become a verified falsehood.
// Cells are therefore never retyped, each guess is reported through
// [Options.Note], and input with two plausible readings is refused with an
// [*Error] that names the option which settles it.
package ingest
