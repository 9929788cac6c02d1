package ingest

import (
	"bufio"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"

	"github.com/klauspost/compress/zstd"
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

// A packing is how the text of an input is wrapped.
type packing int

const (
	unpacked packing = iota
	packedGzip
	packedZstd
	packedZip
)

// maxZstdWindow is the most that the zstd program allows without being asked.
const maxZstdWindow = 128 << 20

// findPacking goes by the first bytes. It waits for no byte that it does not need.
func findPacking(r *bufio.Reader) (packing, error) {
	for _, format := range []struct {
		magic   string
		packing packing
	}{
		{"\x1f\x8b", packedGzip},
		{"\x28\xb5\x2f\xfd", packedZstd},
		{"\x50\x2a\x4d\x18", packedZstd}, // a skippable frame, which parallel compressors start with
		{"PK\x03\x04", packedZip},
		{"PK\x05\x06", packedZip}, // with no files
	} {
		if found, err := startsWith(r, format.magic); found || err != nil {
			return format.packing, err
		}
	}
	return unpacked, nil
}

func startsWith(r *bufio.Reader, magic string) (bool, error) {
	for i := range len(magic) {
		got, err := r.Peek(i + 1)
		if isEnd(err) {
			return false, nil
		}
		if err != nil || got[i] != magic[i] {
			return false, err
		}
	}
	return true, nil
}

// unpack returns the text of an input. A zip archive may unpack to at most limit
// bytes; the other packings are streams, which the caller bounds if it must.
func (p packing) unpack(r io.Reader, o *Options, limit int64) (io.Reader, error) {
	switch {
	case p == packedZip:
		return openArchive(r, o, limit)
	case o.Sheet != "":
		return nil, sheetWithoutWorkbook()
	case p == packedGzip:
		return newGunzip(r), nil
	case p == packedZstd:
		return newUnzstd(r)
	}
	return r, nil
}

// unzstd reads zstd frames.
type unzstd struct {
	source *errRecorder
	z      *zstd.Decoder
}

func newUnzstd(r io.Reader) (*unzstd, error) {
	source := &errRecorder{r: r}
	// With a concurrency of 1 the decoder starts no goroutine, and needs no closing.
	z, err := zstd.NewReader(source, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow), zstd.WithDecoderMaxMemory(maxZstdWindow))
	return &unzstd{source: source, z: z}, err
}

func (u *unzstd) Read(p []byte) (int, error) {
	n, err := u.z.Read(p)
	if errors.Is(err, zstd.ErrWindowSizeExceeded) || errors.Is(err, zstd.ErrDecoderSizeExceeded) {
		return n, refuse(0, "unpack it first", "the zstd data is damaged, or needs a window over the limit of 128 MiB")
	}
	return n, u.source.classifyError("zstd", err)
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
			return 0, g.source.classifyError("gzip", err)
		}
		g.z.Multistream(false)
		g.started = true
	}
	n, err := g.z.Read(p)
	if isEnd(err) {
		g.started = false
		return n, nil
	}
	return n, g.source.classifyError("gzip", err)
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

// classifyError tells a damaged file, which is bad input, from a failed read.
func (w *errRecorder) classifyError(format string, err error) error {
	switch {
	case err == nil:
		return nil
	case w.err != nil:
		return w.err
	case isEnd(err):
		return err
	}
	return refuse(0, "", "the %s data is damaged or cut short (%v)", format, err)
}
