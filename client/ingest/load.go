package ingest

import (
	"bufio"
	"bytes"
	"io"
)

// Load reads a whole file and returns one Row for each key, in order of first
// appearance. A file with no rows gives no rows and no error. One key with
// different values is refused, unless o.LastWins, o.Merge or their times settle it.
func Load(r io.Reader, o Options) ([]Row, error) {
	rows, err := load(r, &o, maxLoad)
	if err != nil {
		return nil, o.withFileName(err)
	}
	return rows, nil
}

func load(r io.Reader, o *Options, limit int64) ([]Row, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	r, err := unpackWithin(r, o, limit)
	if err != nil {
		return nil, err
	}
	t := &tally{o: o, counter: new(Counter)}
	l := loader{o: o, limit: limit, combiner: newCombiner(o, t), index: map[string]int{}}
	if err := readRows(r, o, t, false, l.add); err != nil {
		return nil, err
	}
	if err := l.combinePending(); err != nil {
		return nil, err
	}
	t.noteTotals()
	return l.rows, nil
}

// A loader gathers one row for each key.
type loader struct {
	o     *Options
	limit int64
	rows  []Row
	index map[string]int
	size  int64 // each value repeats the column names, so it can outgrow the file

	combiner *combiner
	// pending rows wait so that their stored values can be fetched together.
	pending      []entry
	pendingBytes int
}

func (l *loader) add(e entry) error {
	if !l.combiner.isNeeded() {
		return l.keep(e.Row, unordered)
	}
	l.pending = append(l.pending, e)
	l.pendingBytes += len(e.Key) + len(e.Value)
	if len(l.pending) < maxBatchRows && l.pendingBytes < maxBatchBytes {
		return nil
	}
	return l.combinePending()
}

func (l *loader) combinePending() error {
	if err := l.combiner.fetchStored(l.pending); err != nil {
		return err
	}
	for _, e := range l.pending {
		order, err := l.combiner.apply(&e)
		if err == nil {
			err = l.keep(e.Row, order)
		}
		if err != nil {
			return err
		}
	}
	l.pending = l.pending[:0]
	l.pendingBytes = 0
	return nil
}

// keep makes row the one for its key. A key whose rows are all late keeps its stored
// value, which the late row then carries, so that a replacing write does not remove it.
func (l *loader) keep(row Row, order order) error {
	i, seen := l.index[row.Key]
	switch {
	case !seen:
		l.index[row.Key] = len(l.rows)
		l.rows = append(l.rows, row)
		l.size += int64(len(row.Key) + len(row.Value))
	case order == late, bytes.Equal(l.rows[i].Value, row.Value):
	case order == newer, l.o.LastWins, l.o.Merge:
		l.size += int64(len(row.Value) - len(l.rows[i].Value))
		l.rows[i] = row
	default:
		return refuse(row.Line, "choose columns that tell rows apart with ingest.Options.Key A,B, or keep the last row with ingest.Options.LastWins",
			"key %s already has a different row, on line %d", quote(row.Key), l.rows[i].Line)
	}
	if l.size > l.limit {
		return tooLarge("the keys and values are", l.limit)
	}
	return nil
}

func tooLarge(subject string, limit int64) error {
	return refuse(0, "split the file, or stream it as a feed", "%s over the limit of %d MiB for one load", subject, limit>>20)
}

// unpackWithin finds an oversized input by the cheapest means that it
// allows, since parsing up to the limit takes far longer than counting.
func unpackWithin(r io.Reader, o *Options, limit int64) (io.Reader, error) {
	size, sized := fileSize(r)
	if size > limit {
		return nil, tooLarge("the file is", limit)
	}
	raw := bufio.NewReader(&capped{r: r, limit: limit})
	packing, err := findPacking(raw)
	if err != nil {
		return nil, err
	}
	if packing == packedZip || packing == unpacked && sized {
		return packing.unpack(raw, o, limit)
	}
	var kept spool
	text, err := packing.unpack(io.TeeReader(raw, &kept), o, limit)
	if err != nil {
		return nil, err
	}
	n, err := io.CopyN(io.Discard, text, limit+1)
	if n > limit {
		return nil, tooLarge("the uncompressed file is", limit)
	}
	if !isEnd(err) {
		return nil, err
	}
	return packing.unpack(&kept, o, limit)
}

// A spool keeps input until its size is known. Unlike a bytes.Buffer it never
// holds two copies while growing, and lets go of what has been read.
type spool struct{ chunks [][]byte }

func (s *spool) Write(p []byte) (int, error) {
	if n := len(s.chunks); n == 0 || cap(s.chunks[n-1])-len(s.chunks[n-1]) < len(p) {
		s.chunks = append(s.chunks, make([]byte, 0, max(chunkSize, len(p))))
	}
	last := &s.chunks[len(s.chunks)-1]
	*last = append(*last, p...)
	return len(p), nil
}

func (s *spool) Read(p []byte) (int, error) {
	if len(s.chunks) == 0 {
		return 0, io.EOF
	}
	n := copy(p, s.chunks[0])
	s.chunks[0] = s.chunks[0][n:]
	if len(s.chunks[0]) == 0 {
		s.chunks[0] = nil
		s.chunks = s.chunks[1:]
	}
	return n, nil
}

// capped fails past its limit, where io.LimitReader would feign an end.
type capped struct {
	r           io.Reader
	read, limit int64
}

func (c *capped) Read(p []byte) (int, error) {
	n, err := c.r.Read(p)
	c.read += int64(n)
	if c.read > c.limit {
		return 0, tooLarge("the input is", c.limit)
	}
	return n, err
}
