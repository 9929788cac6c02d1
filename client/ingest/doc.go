// Package ingest turns files into the keys and values of a write.
//
// It reads tables separated by commas, semicolons, tabs or pipes, JSON Lines
// and JSON arrays of objects, plain or gzipped, in UTF-8, UTF-16, Windows-1252
// or a named encoding. [Load] reads a whole file; [Feed] streams one.
//
// Whatever is read gets signed, so a misread would become a verified falsehood.
// Cells are therefore never retyped, each guess is reported through
// [Options.Note], and input with two plausible readings is refused with an
// [*Error] that names the option which settles it.
package ingest
