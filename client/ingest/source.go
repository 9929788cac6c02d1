package ingest

import (
	"bufio"
	"compress/gzip"
	"io"
	"io/fs"
)

// fileSize gives the size of input that is all there, so that no read of it
// can wait for ever: a regular file, or bytes in memory.
func fileSize(r io.Reader) (size int64, ok bool) {
	switch r := r.(type) {
	case interface{ Stat() (fs.FileInfo, error) }:
		if info, err := r.Stat(); err == nil && info.Mode().IsRegular() {
			return info.Size(), true
		}
	case interface{ Len() int }:
		return int64(r.Len()), true
	}
	return 0, false
}

// isGzip returns io.EOF as nil: an empty file is a plain one.
func isGzip(r *bufio.Reader) (bool, error) {
	for i, want := range []byte{0x1f, 0x8b} {
		got, err := r.Peek(i + 1)
		if isEnd(err) {
			return false, nil
		}
		if err != nil || got[i] != want {
			return false, err
		}
	}
	return true, nil
}

// gunzip reads gzip members one by one. A gzip.Reader left to itself holds
// back the end of a member until the next one starts, which may be never.
type gunzip struct {
	source  *errRecorder
	in      *bufio.Reader
	z       gzip.Reader
	started bool
}

func newGunzip(r io.Reader) *gunzip {
	source := &errRecorder{r: r}
	return &gunzip{source: source, in: bufio.NewReader(source)}
}

func (g *gunzip) Read(p []byte) (int, error) {
	if !g.started {
		if err := g.z.Reset(g.in); err != nil {
			return 0, g.classifyError(err)
		}
		g.z.Multistream(false)
		g.started = true
	}
	n, err := g.z.Read(p)
	if isEnd(err) {
		g.started = false
		return n, nil
	}
	return n, g.classifyError(err)
}

// classifyError tells a damaged file, which is bad input, from a failed read.
func (g *gunzip) classifyError(err error) error {
	switch {
	case err == nil || isEnd(err):
		return err
	case g.source.err != nil:
		return g.source.err
	}
	return refuse(0, "", "the gzip data is damaged or cut short (%v)", err)
}

// errRecorder remembers a reader's failure.
type errRecorder struct {
	r   io.Reader
	err error
}

func (w *errRecorder) Read(p []byte) (int, error) {
	n, err := w.r.Read(p)
	if err != nil && !isEnd(err) {
		w.err = err
	}
	return n, err
}
