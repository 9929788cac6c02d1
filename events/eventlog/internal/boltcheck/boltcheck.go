package boltcheck

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	pageHeaderSize   = 16
	elementSize      = 16
	bucketHeaderSize = 16 // the root's page number, and a sequence

	branchPage   = 0x01
	leafPage     = 0x02
	freelistPage = 0x10

	bucketElement = 0x01
	// longFreelist, as a freelist's count, says that the true count is its first element.
	longFreelist = 0xffff
)

var native = binary.NativeEndian

// Check returns nil if bbolt can safely read and write the file, which must not
// change meanwhile. It says nothing of the content of keys and values, beyond their
// order. transaction is the one that bbolt has chosen from the meta pages.
func Check(file io.ReaderAt, pageSize int, transaction uint64) error {
	// The meta pages take turns.
	meta := make([]byte, pageHeaderSize+56)
	if _, err := file.ReadAt(meta, int64(transaction%2)*int64(pageSize)); err != nil {
		return err
	}
	root := native.Uint64(meta[pageHeaderSize+16:])
	freelist := native.Uint64(meta[pageHeaderSize+32:])
	pages := native.Uint64(meta[pageHeaderSize+40:])

	c := &checker{file: file, pageSize: pageSize, used: make([]bool, pages)}
	if err := c.markUsed(0, 2); err != nil {
		return err
	}
	if err := c.checkTree(root, nil, nil); err != nil {
		return err
	}
	if err := c.checkFreelist(freelist); err != nil {
		return err
	}
	if lost := slices.Index(c.used, false); lost >= 0 {
		return fmt.Errorf("page %d is neither in use nor free", lost)
	}
	return nil
}

type checker struct {
	file     io.ReaderAt
	pageSize int
	// used marks the pages that are accounted for. Each must be, exactly once.
	used []bool
}

func (c *checker) markUsed(first, count uint64) error {
	total := uint64(len(c.used))
	if first >= total || count > total-first {
		return fmt.Errorf("page %d reaches past the end", first)
	}
	for number := first; number < first+count; number++ {
		if c.used[number] {
			return fmt.Errorf("page %d is used twice", number)
		}
		c.used[number] = true
	}
	return nil
}

// A page holds its header, and the pages that it spills into.
type page []byte

func (p page) kind() uint16 { return native.Uint16(p[8:]) }
func (p page) count() int   { return int(native.Uint16(p[10:])) }

func (c *checker) read(number uint64) (page, error) {
	if err := c.markUsed(number, 1); err != nil {
		return nil, err
	}
	offset := int64(number) * int64(c.pageSize)
	header := make([]byte, pageHeaderSize)
	if _, err := c.file.ReadAt(header, offset); err != nil {
		return nil, err
	}
	if native.Uint64(header) != number {
		return nil, fmt.Errorf("page %d has another number", number)
	}
	further := uint64(native.Uint32(header[12:]))
	if further > 0 {
		if err := c.markUsed(number+1, further); err != nil {
			return nil, err
		}
	}
	p := make(page, int(1+further)*c.pageSize)
	_, err := c.file.ReadAt(p, offset)
	return p, err
}

// An element is a key, with a child page in a branch or a value in a leaf.
type element struct {
	key      []byte
	child    uint64
	value    []byte
	isBucket bool
}

var errMalformedPage = errors.New("a page is malformed")

// elements decodes a branch or a leaf. bbolt writes the elements' fixed fields
// first, and then their keys and values with no gaps.
func (p page) elements() ([]element, error) {
	if len(p) < pageHeaderSize {
		return nil, errMalformedPage
	}
	isBranch := p.kind() == branchPage && p.count() > 0
	next := uint64(pageHeaderSize + p.count()*elementSize)
	if !isBranch && p.kind() != leafPage || next > uint64(len(p)) {
		return nil, errMalformedPage
	}
	elements := make([]element, p.count())
	for i := range elements {
		start := pageHeaderSize + i*elementSize
		field := func(n int) uint64 { return uint64(native.Uint32(p[start+4*n:])) }
		var flags, distance, keySize, valueSize uint64
		if isBranch {
			distance = field(0)
			keySize = field(1)
			elements[i].child = native.Uint64(p[start+8:])
		} else {
			flags = field(0)
			distance = field(1)
			keySize = field(2)
			valueSize = field(3)
		}
		end := next + keySize + valueSize
		if uint64(start)+distance != next || end > uint64(len(p)) || keySize == 0 || flags > bucketElement {
			return nil, errMalformedPage
		}
		elements[i].key = p[next : next+keySize]
		elements[i].value = p[next+keySize : end]
		elements[i].isBucket = flags == bucketElement
		next = end
	}
	return elements, nil
}

// checkTree checks a page and all below it. Its first key must be first, and its keys
// must come before limit. Either bound may be nil.
func (c *checker) checkTree(number uint64, first, limit []byte) error {
	p, err := c.read(number)
	if err != nil {
		return err
	}
	return c.checkPage(p, first, limit)
}

func (c *checker) checkPage(p page, first, limit []byte) error {
	elements, err := p.elements()
	if err != nil {
		return err
	}
	if first != nil && (len(elements) == 0 || !bytes.Equal(elements[0].key, first)) {
		return errors.New("a page does not begin with the key that its parent names")
	}
	for i, e := range elements {
		nextKey := limit
		if i+1 < len(elements) {
			nextKey = elements[i+1].key
		}
		switch {
		case nextKey != nil && bytes.Compare(e.key, nextKey) >= 0:
			err = errors.New("its keys are out of order")
		case p.kind() == branchPage:
			err = c.checkTree(e.child, e.key, nextKey)
		case e.isBucket:
			err = c.checkBucket(e.value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) checkBucket(value []byte) error {
	if len(value) < bucketHeaderSize {
		return errMalformedPage
	}
	if root := native.Uint64(value); root != 0 {
		return c.checkTree(root, nil, nil)
	}
	// A small bucket's only page is in the value itself, and has the number 0.
	inline := page(value[bucketHeaderSize:])
	if len(inline) < pageHeaderSize || native.Uint64(inline) != 0 || inline.kind() != leafPage {
		return errMalformedPage
	}
	return c.checkPage(inline, nil, nil)
}

func (c *checker) checkFreelist(number uint64) error {
	p, err := c.read(number)
	if err != nil {
		return err
	}
	numbers := p[pageHeaderSize:]
	count := uint64(p.count())
	if count == longFreelist {
		count = native.Uint64(numbers)
		numbers = numbers[8:]
	}
	if p.kind() != freelistPage || count > uint64(len(numbers)/8) {
		return errMalformedPage
	}
	for i := range count {
		if err := c.markUsed(native.Uint64(numbers[8*i:]), 1); err != nil {
			return err
		}
	}
	return nil
}
