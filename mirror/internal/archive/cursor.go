package archive

import (
	"encoding/binary"
	"errors"
	"io"
	"math"

	"github.com/vouch/vouch/accumulator/proof"
)

var errDamaged = errors.New("the stored history is damaged")

const (
	pageSize = 4096
	// maxPages bounds the memory of one request.
	maxPages = 4096
)

// A pageCache reads a data file for one request.
type pageCache struct {
	file  io.ReaderAt
	pages map[int64][]byte
}

// from returns the bytes from an offset to the end of its page. There is at least one.
func (c *pageCache) from(offset int64) ([]byte, error) {
	start := offset - offset%pageSize
	page, held := c.pages[start]
	if !held {
		page = make([]byte, pageSize)
		n, err := c.file.ReadAt(page, start)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		page = page[:n]
		if c.pages == nil || len(c.pages) == maxPages {
			c.pages = make(map[int64][]byte)
		}
		c.pages[start] = page
	}
	if offset-start >= int64(len(page)) {
		return nil, errDamaged
	}
	return page[offset-start:], nil
}

// A cursor takes fields from a data file that may be damaged. After its first failure it
// returns zero values.
type cursor struct {
	cache  *pageCache
	item   int64  // the offset of the item being read
	offset int64  // of the next byte
	rest   []byte // of the page, from offset on
	err    error
}

func (c *pageCache) at(offset int64) *cursor {
	in := &cursor{cache: c, item: offset, offset: offset}
	in.require(offset > 0)
	return in
}

func (c *cursor) require(ok bool) bool {
	if !ok && c.err == nil {
		c.err = errDamaged
	}
	return c.err == nil
}

// take returns up to n of the next bytes, and none only after a failure.
func (c *cursor) take(n int) []byte {
	if len(c.rest) == 0 && c.err == nil {
		c.rest, c.err = c.cache.from(c.offset)
	}
	if c.err != nil {
		return nil
	}
	taken := c.rest[:min(n, len(c.rest))]
	c.skip(len(taken))
	return taken
}

func (c *cursor) skip(n int) {
	c.offset += int64(n)
	c.rest = c.rest[min(n, len(c.rest)):]
}

// ReadByte lets package binary read from the cursor.
func (c *cursor) ReadByte() (byte, error) {
	taken := c.take(1)
	if len(taken) == 0 {
		return 0, c.err
	}
	return taken[0], nil
}

func (c *cursor) fill(b []byte) {
	for len(b) > 0 && c.err == nil {
		b = b[copy(b, c.take(len(b))):]
	}
}

func (c *cursor) bytes(n int) []byte {
	b := make([]byte, n)
	c.fill(b)
	return b
}

// number reads a number that is at most limit.
func (c *cursor) number(limit int64) int64 {
	n, err := binary.ReadUvarint(c)
	if !c.require(err == nil && limit >= 0 && n <= uint64(limit)) {
		return 0
	}
	return int64(n)
}

func (c *cursor) anyNumber() int64 { return c.number(math.MaxInt64) }

func (c *cursor) signedNumber() int64 {
	n, err := binary.ReadVarint(c)
	c.require(err == nil)
	return n
}

func (c *cursor) key() string { return string(c.bytes(int(c.number(proof.MaxKey)))) }

// reference returns the offset of an earlier item, or 0 for none.
func (c *cursor) reference() int64 {
	distance := c.number(c.item - 1)
	if distance == 0 {
		return 0
	}
	return c.item - distance
}

func appendNumber[T int | int64 | uint64](b []byte, n T) []byte {
	return binary.AppendUvarint(b, uint64(n))
}

func appendKey(b []byte, key string) []byte { return append(appendNumber(b, len(key)), key...) }

// appendReference is for the item that starts at from. The distance is shorter than the offset.
func appendReference(b []byte, from, to int64) []byte {
	if to == 0 {
		return appendNumber(b, 0)
	}
	return appendNumber(b, from-to)
}
