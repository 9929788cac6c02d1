package proof

import (
	"encoding/binary"
	"errors"
	"math"

	"golang.org/x/crypto/cryptobyte"
)

// An Entry is one link of the dictionary's chain. The head entry has the empty
// key, and the last one an empty Next.
type Entry struct {
	Key string
	// Shown says that Value is given. An entry that only bounds a gap gives
	// ValueHash instead.
	Shown     bool
	Value     []byte
	ValueHash [32]byte
	Updated   int64 // Unix milliseconds
	Next      string
	Nonce     []byte
}

// A Step proves that the next Count items of its level are in one group.
type Step struct {
	Count int
	// Witness is the accumulation of the group's other members. It is nil if
	// there are none and Count is above 1: the witness is then the base.
	Witness []byte
	Nonce   []byte // of the group's representative; nil for the top group
}

// A Proof answers a [Question], or the first part of it if More is set.
type Proof struct {
	More    bool
	Entries []Entry
	Levels  [][]Step
}

// Append appends the proof's one encoding to b.
func (f *Proof) Append(b []byte) []byte {
	b = appendFlag(b, f.More)
	b = binary.BigEndian.AppendUint16(b, uint16(len(f.Entries)))
	for i := range f.Entries {
		e := &f.Entries[i]
		b = appendKey(b, e.Key)
		b = appendFlag(b, e.Shown)
		if e.Shown {
			n := len(e.Value)
			b = append(b, byte(n>>16), byte(n>>8), byte(n))
			b = append(b, e.Value...)
		} else {
			b = append(b, e.ValueHash[:]...)
		}
		b = binary.BigEndian.AppendUint64(b, uint64(e.Updated))
		b = appendKey(b, e.Next)
		b = append(b, noExtension...)
		b = append(b, e.Nonce...)
	}
	b = append(b, byte(len(f.Levels)))
	for _, steps := range f.Levels {
		b = binary.BigEndian.AppendUint16(b, uint16(len(steps)))
		for _, s := range steps {
			b = binary.BigEndian.AppendUint16(b, uint16(s.Count))
			b = appendFlag(b, s.Witness != nil)
			b = append(b, s.Witness...)
			b = append(b, s.Nonce...)
		}
	}
	return b
}

func appendFlag(b []byte, set bool) []byte {
	if set {
		return append(b, 1)
	}
	return append(b, 0)
}

var errMalformed = errors.New("malformed proof")

// Parse decodes a proof, which shares memory with data. Memory and time are
// bounded by the size of data.
func (p *Params) Parse(data []byte) (*Proof, error) {
	s := cryptobyte.String(data)
	f := new(Proof)
	var entries uint16
	if !readFlag(&s, &f.More) || !s.ReadUint16(&entries) || entries > MaxKeys+1 {
		return nil, errMalformed
	}
	for range entries {
		var e Entry
		if !p.readEntry(&s, &e) {
			return nil, errMalformed
		}
		f.Entries = append(f.Entries, e)
	}
	var depth uint8
	if !s.ReadUint8(&depth) || depth > MaxDepth {
		return nil, errMalformed
	}
	f.Levels = make([][]Step, depth)
	for level := range f.Levels {
		var steps uint16
		if !s.ReadUint16(&steps) || steps > entries {
			return nil, errMalformed
		}
		for range steps {
			var step Step
			if !p.readStep(&s, &step, level == len(f.Levels)-1) {
				return nil, errMalformed
			}
			f.Levels[level] = append(f.Levels[level], step)
		}
	}
	if !s.Empty() {
		return nil, errMalformed
	}
	return f, nil
}

func (p *Params) readEntry(s *cryptobyte.String, e *Entry) bool {
	if !readKey(s, &e.Key) || !readFlag(s, &e.Shown) {
		return false
	}
	if e.Shown {
		if !s.ReadUint24LengthPrefixed((*cryptobyte.String)(&e.Value)) || len(e.Value) > MaxValue {
			return false
		}
		e.Value = e.Value[:len(e.Value):len(e.Value)]
	} else if !s.CopyBytes(e.ValueHash[:]) {
		return false
	}
	var updated uint64
	var extension uint16
	ok := s.ReadUint64(&updated) && updated <= math.MaxInt64 &&
		readKey(s, &e.Next) &&
		s.ReadUint16(&extension) && extension == 0 &&
		s.ReadBytes(&e.Nonce, p.Suite.NonceSize())
	e.Updated = int64(updated)
	return ok
}

func (p *Params) readStep(s *cryptobyte.String, step *Step, top bool) bool {
	var count uint16
	var witnessed bool
	ok := s.ReadUint16(&count) && readFlag(s, &witnessed) &&
		(!witnessed || s.ReadBytes(&step.Witness, p.Group.Size())) &&
		(top || s.ReadBytes(&step.Nonce, p.Suite.NonceSize()))
	step.Count = int(count)
	return ok
}

func readKey(s *cryptobyte.String, key *string) bool {
	var b cryptobyte.String
	if !s.ReadUint16LengthPrefixed(&b) || len(b) > MaxKey {
		return false
	}
	*key = string(b)
	return true
}

func readFlag(s *cryptobyte.String, flag *bool) bool {
	var b uint8
	ok := s.ReadUint8(&b) && b <= 1
	*flag = b == 1
	return ok
}
