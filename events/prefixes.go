package events

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/vouch/vouch/accumulator/proof"
)

// The limits on one writer's prefixes, which every snapshot and listing repeats.
const (
	maxPrefixes    = 64
	maxPrefixBytes = 4096
)

// Prefixes say which keys a writer may change: those that start with one of them. The
// zero value has no prefixes, and sets no limit. Values can be compared with ==.
type Prefixes struct {
	packed string // each prefix after its length in two bytes; in order, without repeats
}

// NewPrefixes returns the given prefixes. The empty prefix covers every key.
func NewPrefixes(prefixes ...string) (Prefixes, error) {
	prefixes = slices.Compact(slices.Sorted(slices.Values(prefixes)))
	var packed []byte
	size := 0
	for _, prefix := range prefixes {
		if len(prefix) > proof.MaxKey {
			return Prefixes{}, fmt.Errorf("a prefix has %d bytes; the limit is 1,024 bytes", len(prefix))
		}
		size += len(prefix)
		packed = binary.BigEndian.AppendUint16(packed, uint16(len(prefix)))
		packed = append(packed, prefix...)
	}
	if len(prefixes) > maxPrefixes || size > maxPrefixBytes {
		return Prefixes{}, fmt.Errorf("the writer has %d prefixes of %d bytes in all; the limits are 64 and 4,096, so use shorter prefixes that cover them", len(prefixes), size)
	}
	return Prefixes{string(packed)}, nil
}

func (p Prefixes) all() iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := p.packed; rest != ""; {
			end := 2 + int(rest[0])<<8 + int(rest[1])
			if !yield(rest[2:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

// List returns the prefixes in order.
func (p Prefixes) List() []string { return slices.Collect(p.all()) }

// Allow reports whether a writer with these prefixes may change a key. It may then also
// change every key that starts with that one.
func (p Prefixes) Allow(key string) bool {
	for prefix := range p.all() {
		if strings.HasPrefix(key, prefix) {
			return true
		}
	}
	return p == Prefixes{}
}

// MarshalJSON returns an array of the prefixes, each in base64.
func (p Prefixes) MarshalJSON() ([]byte, error) {
	list := [][]byte{}
	for prefix := range p.all() {
		list = append(list, []byte(prefix))
	}
	return json.Marshal(list)
}

// UnmarshalJSON reads what MarshalJSON wrote.
func (p *Prefixes) UnmarshalJSON(data []byte) (err error) {
	var list [][]byte
	if err := json.Unmarshal(data, &list); err != nil {
		return err
	}
	var prefixes []string
	for _, prefix := range list {
		prefixes = append(prefixes, string(prefix))
	}
	*p, err = NewPrefixes(prefixes...)
	return err
}

func (e *encoder) prefixes(p Prefixes) {
	list := p.List()
	e.array(len(list))
	for _, prefix := range list {
		e.string(prefix)
	}
}

// prefixes reads one or more prefixes, which must be in order and without repeats.
func (d *decoder) prefixes() Prefixes {
	var list []string
	for n := d.array(maxPrefixes); n > 0 && d.err == nil; n-- {
		list = append(list, d.string(proof.MaxKey))
	}
	p, err := NewPrefixes(list...)
	d.require(err == nil && len(list) > 0 && slices.Equal(list, p.List()))
	return p
}
