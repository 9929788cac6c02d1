package events

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
)

// MaxWrite is the limit on the size of one encoded write.
const MaxWrite = 512 << 20

// A Write lands in one epoch, whole or not at all.
type Write struct {
	// Changes apply in order, so the last one to a key wins.
	Changes []Change
	// Require lists what must hold just before the write.
	Require []Condition
	// Replace also deletes each key that starts with Prefix and is not put.
	Replace bool
	Prefix  string
	// KeepUnchanged leaves alone, time of update included, a key that already
	// holds the value being put.
	KeepUnchanged bool
	// Writers changes who may write. Only the publisher's own key may sign that.
	Writers []Writer
	// ListWriters asks for the writers together with their prefixes, which no other
	// write's acknowledgement shows. Nothing else may be set with it.
	ListWriters bool
}

// A Change puts or deletes one key.
type Change struct {
	Key    string
	Value  []byte
	Delete bool
	// TTL, unless 0, has the publisher delete the key that long after it accepts this put.
	// Every put replaces the key's deadline, so one without a TTL makes the key permanent.
	// Mirrors and standbys of the first release stop at a dictionary's first TTL.
	TTL time.Duration
}

// A Condition requires a key to be absent, or to hold a value.
type Condition struct {
	Key    string
	Value  []byte
	Absent bool
}

// Encode returns the write's body, or an error that names the limit it breaks.
func (w *Write) Encode() ([]byte, error) {
	if w.ListWriters && !w.isEmpty() {
		return nil, errors.New("a write that lists the writers can do nothing else")
	}
	size := 0
	measure := func(key string, value []byte) error {
		size += len(key) + len(value)
		if len(value) > proof.MaxValue {
			return fmt.Errorf("the value of %.40q has %d bytes; the limit is 256 KiB", key, len(value))
		}
		return proof.CheckKey(key)
	}
	for _, c := range w.Changes {
		if err := cmp.Or(measure(c.Key, c.Value), c.checkTTL()); err != nil {
			return nil, err
		}
	}
	for _, c := range w.Require {
		if err := measure(c.Key, c.Value); err != nil {
			return nil, err
		}
	}
	for _, writer := range w.Writers {
		if err := CheckName(writer.Name); err != nil && (!writer.Removed || len(writer.Name) > maxName) {
			return nil, err
		}
		size += len(writer.Prefixes.packed)
	}
	if len(w.Prefix) > proof.MaxKey {
		return nil, fmt.Errorf("the prefix has %d bytes; the limit is 1,024 bytes", len(w.Prefix))
	}
	if size <= MaxWrite {
		// The buffer is sized generously, because growing it near the end would double it.
		const perPair, perWriter = 1 + 3 + 5 + 9, 1 + 34 + 2 + maxName + 9 + 1
		body := w.encode(size + len(w.Prefix) + perPair*(len(w.Changes)+len(w.Require)) + perWriter*len(w.Writers))
		size = len(body)
		if size <= MaxWrite {
			return body, nil
		}
	}
	return nil, fmt.Errorf("the write has %d bytes; the limit is 512 MiB, so split it", size)
}

func (w *Write) isEmpty() bool {
	return len(w.Changes)+len(w.Require)+len(w.Writers) == 0 && !w.Replace && w.Prefix == "" && !w.KeepUnchanged
}

func (w *Write) encode(size int) []byte {
	format := uint64(version)
	if w.NeedsSecondFormat() {
		format = secondVersion
	}
	e := newMessageOf(format, 6, size+64)
	e.bool(w.Replace)
	e.string(w.Prefix)
	e.bool(w.KeepUnchanged)
	e.array(len(w.Require))
	for _, c := range w.Require {
		e.array(2)
		e.pair(c.Key, c.Value, c.Absent)
	}
	e.array(len(w.Changes))
	for _, c := range w.Changes {
		e.change(c)
	}
	e.writers(w.Writers)
	return e.finish()
}

func (e *encoder) change(c Change) {
	if c.TTL == 0 {
		e.array(2)
		e.pair(c.Key, c.Value, c.Delete)
		return
	}
	e.array(3)
	e.pair(c.Key, c.Value, c.Delete)
	e.uint(uint64(c.TTL.Milliseconds()))
}

func (d *decoder) change() (c Change) {
	hasTTL := d.tupleWithOption(2)
	c.Key, c.Value, c.Delete = d.pair()
	if hasTTL && d.require(!c.Delete) {
		c.TTL = d.ttl()
	}
	return c
}

func (e *encoder) pair(key string, value []byte, none bool) {
	e.string(key)
	if none {
		e.null()
	} else {
		e.bytes(value)
	}
}

func (d *decoder) pair() (key string, value []byte, none bool) {
	key = d.string(proof.MaxKey)
	d.require(key != "")
	if d.null() {
		return key, nil, true
	}
	return key, d.bytes(proof.MaxValue), false
}

// ParseWrite decodes a write's body, with which it shares memory.
func ParseWrite(body []byte) (*Write, error) {
	d, isSecond := readEitherFormat(body, 6, 6)
	w := &Write{Replace: d.bool(), Prefix: d.string(proof.MaxKey), KeepUnchanged: d.bool()}
	for n := d.array(math.MaxInt); n > 0 && d.err == nil; n-- {
		d.tuple(2)
		key, value, absent := d.pair()
		w.Require = append(w.Require, Condition{key, value, absent})
	}
	for n := d.array(math.MaxInt); n > 0 && d.err == nil; n-- {
		w.Changes = append(w.Changes, d.change())
	}
	w.Writers = d.writers()
	w.ListWriters = isSecond && w.isEmpty()
	d.require(isSecond == w.NeedsSecondFormat())
	return w, d.finish()
}

// A Sender is one sequence of writes. Several may share a writer's key.
type Sender struct {
	Writer PublicKey
	ID     [16]byte
}

// A WriteHeader names a write. It comes with each part.
type WriteHeader struct {
	Sender
	Sequence uint64
	Created  time.Time
	Deadline time.Time // after which the publisher does not take the write in
	Size     int
	BodyHash [32]byte
}

// BodyHash returns the hash of the body of a write, an epoch or a snapshot.
func (d *Dictionary) BodyHash(body []byte) [32]byte { return d.Params.Hash("body", body) }

// WriteHash returns the hash by which acknowledgements name a write.
func (d *Dictionary) WriteHash(h *WriteHeader) [32]byte {
	var numbers []byte
	for _, n := range []uint64{h.Sequence, millis(h.Created), millis(h.Deadline), uint64(h.Size)} {
		numbers = binary.BigEndian.AppendUint64(numbers, n)
	}
	return d.Params.Hash("write", h.Writer[:], h.ID[:], numbers, h.BodyHash[:])
}

// A WritePart is one message of a write.
type WritePart struct {
	WriteHeader
	Offset int
	Chunk  []byte
	// After, unless nil, is the hash of the sender's previous write. The publisher then
	// applies this write only if that one is stored, and need not have decided it yet.
	// Such a write has only one part.
	After *[32]byte
}

// partFields is the number of fields in a part without After.
const partFields = 9

// SealWritePart returns the part's message, signed with the writer's key.
func (d *Dictionary) SealWritePart(p *WritePart, key *SigningKey) []byte {
	e := newEncoder(len(p.Chunk) + 200)
	if p.After == nil {
		e.array(partFields)
	} else {
		e.array(partFields + 1)
	}
	e.bytes(p.Writer[:])
	e.bytes(p.ID[:])
	e.uint(p.Sequence)
	e.time(p.Created)
	e.time(p.Deadline)
	e.int(p.Size)
	e.bytes(p.BodyHash[:])
	e.int(p.Offset)
	e.bytes(p.Chunk)
	if p.After != nil {
		e.bytes(p.After[:])
	}
	return d.seal(key, "write-part", e.finish())
}

// OpenWritePart decodes a part, and checks that the writer it names signed it.
// Whether that writer may write is for the caller to say.
func (d *Dictionary) OpenWritePart(data []byte) (*WritePart, error) {
	payload, signature, err := unwrap(data)
	if err != nil {
		return nil, err
	}
	p := new(WritePart)
	in := newDecoder(payload)
	fields := in.array(partFields + 1)
	in.require(fields >= partFields)
	in.fixed(p.Writer[:])
	in.fixed(p.ID[:])
	p.Sequence = in.uint()
	p.Created = in.time()
	p.Deadline = in.time()
	p.Size = in.int(MaxWrite)
	in.fixed(p.BodyHash[:])
	p.Offset = in.int(p.Size)
	p.Chunk = in.bytes(p.Size - p.Offset)
	if fields > partFields {
		p.After = new([32]byte)
		in.fixed(p.After[:])
		in.require(len(p.Chunk) == p.Size)
	}
	if err := in.finish(); err != nil {
		return nil, err
	}
	if err := d.verify(p.Writer[:], signature, "write-part", payload); err != nil {
		return nil, err
	}
	return p, nil
}
