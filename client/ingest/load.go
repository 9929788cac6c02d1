package ingest

import (
	"bufio"
	"bytes"
	"io"
)

// Load reads a whole file and returns one Row for each key, in order of first
// appearance. A file with no rows gives no rows and no error. One key with
// different values is refused unless o.LastWins is set.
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
	r, err := uncompressWithin(r, limit)
	if err != nil {
		return nil, err
	}
	var (
		rows  []Row
		index = map[string]int{}
		size  int64 // each value repeats the column names, so it can outgrow the file
	)
	err = readRows(r, o, false, func(row Row) error {
		i, seen := index[row.Key]
		switch {
		case !seen:
			index[row.Key] = len(rows)
			rows = append(rows, row)
			size += int64(len(row.Key) + len(row.Value))
		case bytes.Equal(rows[i].Value, row.Value):
		case o.LastWins:
			size += int64(len(row.Value) - len(rows[i].Value))
			rows[i] = row
		default:
			return refuse(row.Line, "choose columns that tell rows apart with ingest.Options.Key A,B, or keep the last row with ingest.Options.LastWins",
				"key %s already has a different row, on line %d", quote(row.Key), rows[i].Line)
		}
		if size > limit {
			return tooLarge("the keys and values are", limit)
		}
		return nil
	})
	return rows, err
}

func tooLarge(subject string, limit int64) error {
	return refuse(0, "split the file, or stream it as a feed", "%s over the limit of %d MiB for one load", subject, limit>>20)
}

// uncompressWithin finds an oversized input by the cheapest means that it
// allows, since parsing up to the limit takes far longer than counting.
func uncompressWithin(r io.Reader, limit int64) (io.Reader, error) {
	size, sized := fileSize(r)
	if size > limit {
		return nil, tooLarge("the file is", limit)
	}
	raw := bufio.NewReader(&capped{r: r, limit: limit})
	zipped, err := isGzip(raw)
	if err != nil || sized && !zipped {
		return raw, err
	}
	var kept spool
	if !zipped {
		_, err := io.Copy(&kept, raw)
		return &kept, err
	}
	n, err := io.CopyN(io.Discard, newGunzip(io.TeeReader(raw, &kept)), limit+1)
	if n > limit {
		return nil, tooLarge("the uncompressed file is", limit)
	}
	if !isEnd(err) {
		return nil, err
	}
	return newGunzip(&kept), nil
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
