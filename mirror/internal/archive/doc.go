// Package archive keeps a mirror's history on disk, and answers requests about the past.
//
// The history of a dictionary is a folder of segments. A segment starts with a whole state,
// and goes on with the epochs after it, so it can be pruned, copied or lost on its own. Its
// files are only ever appended to, and never after the mirror has stopped. So a crash can
// cost only the last moments, and there is nothing to repair.
//
// The data file holds these items, which refer to each other by offset:
//
//   - an entry: a key, its value and time, and the key's entry before this one;
//   - a group: its representative and members, or else how they differ from those of an
//     earlier item, so that a past state's path to a key takes about a hundred small reads
//     however long the history is;
//   - the outline of a span's changes;
//   - a table: the bases and signatures of the epochs written since the table before.
//
// The index file has one record of fixed size for each table.
//
// Only tables and the index have checksums. Every answer is verified, as a client would
// verify it, before it is sent, and that finds damage to anything else.
package archive
