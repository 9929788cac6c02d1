package events

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"
)

// An encoder writes msgpack to memory, which cannot fail.
type encoder struct {
	buf bytes.Buffer
	enc *msgpack.Encoder
}

func newEncoder(size int) *encoder {
	e := &encoder{enc: msgpack.GetEncoder()}
	e.buf.Grow(size)
	e.enc.Reset(&e.buf)
	return e
}

// newMessage begins an array of the version and the given number of fields.
func newMessage(fields, size int) *encoder { return newMessageOf(version, fields, size) }

func newMessageOf(format uint64, fields, size int) *encoder {
	e := newEncoder(size)
	e.array(1 + fields)
	e.uint(format)
	return e
}

func (e *encoder) array(n int)      { _ = e.enc.EncodeArrayLen(n) }
func (e *encoder) uint(n uint64)    { _ = e.enc.EncodeUint(n) }
func (e *encoder) int(n int)        { e.uint(uint64(n)) }
func (e *encoder) bool(b bool)      { _ = e.enc.EncodeBool(b) }
func (e *encoder) null()            { _ = e.enc.EncodeNil() }
func (e *encoder) time(t time.Time) { e.uint(millis(t)) }

// millis returns the nearest time that a message can carry.
func millis(t time.Time) uint64 { return uint64(min(max(t.UnixMilli(), 0), maxNumber)) }

func (e *encoder) bytes(b []byte) {
	_ = e.enc.EncodeBytesLen(len(b))
	e.buf.Write(b)
}

func (e *encoder) string(s string) {
	_ = e.enc.EncodeBytesLen(len(s))
	e.buf.WriteString(s)
}

func (e *encoder) finish() []byte {
	msgpack.PutEncoder(e.enc)
	return e.buf.Bytes()
}

// A decoder reads msgpack field by field, as msgpack.Unmarshal would allocate
// whatever length the input claims. After its first error it returns zeros.
type decoder struct {
	data []byte
	src  bytes.Reader
	dec  *msgpack.Decoder
	err  error
}

var errMalformed = errors.New("malformed message")

func newDecoder(data []byte) *decoder {
	d := &decoder{data: data, dec: msgpack.GetDecoder()}
	d.src.Reset(data)
	d.dec.Reset(&d.src)
	return d
}

// readMessage reads what newMessage wrote.
func readMessage(data []byte, fields int) *decoder {
	d := newDecoder(data)
	n := d.array(math.MaxInt)
	if v := d.uint(); d.err == nil && v != version {
		d.err = errVersion(v)
	}
	d.require(n == 1+fields)
	return d
}

// readEitherFormat reads a message that has one number of fields in the first format, and
// another in the second.
func readEitherFormat(data []byte, firstFields, secondFields int) (d *decoder, isSecond bool) {
	d = newDecoder(data)
	n := d.array(math.MaxInt)
	switch v := d.uint(); {
	case v == version:
		d.require(n == 1+firstFields)
	case v == secondVersion:
		d.require(n == 1+secondFields)
		return d, true
	case d.err == nil:
		d.err = fmt.Errorf("its format version is %d, and this release reads versions %d and %d", v, version, secondVersion)
	}
	return d, false
}

// require records a malformed message unless ok, and reports whether all is well so far.
func (d *decoder) require(ok bool) bool {
	if !ok && d.err == nil {
		d.err = errMalformed
	}
	return d.err == nil
}

// next returns the next value's type code, or one that msgpack never uses.
func (d *decoder) next() byte {
	if d.err != nil || d.src.Len() == 0 {
		return 0xc1
	}
	return d.data[len(d.data)-d.src.Len()]
}

// array reads an array's length, which cannot exceed the bytes that are left.
func (d *decoder) array(limit int) int {
	if d.err != nil {
		return 0
	}
	n, err := d.dec.DecodeArrayLen()
	if !d.require(err == nil && n >= 0 && n <= limit && n <= d.src.Len()) {
		return 0
	}
	return n
}

func (d *decoder) tuple(fields int) { d.require(d.array(fields) == fields) }

// tupleWithOption begins an array of some fields, and reports whether it has one more.
func (d *decoder) tupleWithOption(fields int) bool {
	n := d.array(fields + 1)
	return d.require(n >= fields) && n > fields
}

func (d *decoder) uint() uint64 {
	code := d.next()
	isUnsigned := code <= msgpcode.PosFixedNumHigh || msgpcode.Uint8 <= code && code <= msgpcode.Uint64
	if !d.require(isUnsigned) {
		return 0
	}
	n, err := d.dec.DecodeUint64()
	if !d.require(err == nil && n <= maxNumber) {
		return 0
	}
	return n
}

// maxNumber bounds every number, so that JavaScript and JSON hold it exactly.
const maxNumber = 1<<53 - 1

func (d *decoder) int(limit int) int {
	if n := d.uint(); d.require(n <= uint64(limit)) {
		return int(n)
	}
	return 0
}

func (d *decoder) time() time.Time { return time.UnixMilli(int64(d.uint())).UTC() }

func (d *decoder) bool() bool {
	c := d.next()
	return d.require(c == msgpcode.True || c == msgpcode.False) && d.require(d.dec.Skip() == nil) && c == msgpcode.True
}

// null reads a nil, if that comes next.
func (d *decoder) null() bool { return d.next() == msgpcode.Nil && d.require(d.dec.DecodeNil() == nil) }

// bytes returns a part of the input.
func (d *decoder) bytes(limit int) []byte {
	if !d.require(msgpcode.IsBin(d.next())) {
		return nil
	}
	n, err := d.dec.DecodeBytesLen()
	if !d.require(err == nil && n >= 0 && n <= limit && n <= d.src.Len()) {
		return nil
	}
	start := len(d.data) - d.src.Len()
	d.src.Reset(d.data[start+n:])
	return d.data[start : start+n : start+n]
}

func (d *decoder) string(limit int) string { return string(d.bytes(limit)) }

func (d *decoder) fixed(to []byte) { d.require(copy(to, d.bytes(len(to))) == len(to)) }

func (d *decoder) finish() error {
	d.require(d.src.Len() == 0)
	msgpack.PutDecoder(d.dec)
	return d.err
}

// seal wraps a payload in a message with a signature over its exact bytes.
func (d *Dictionary) seal(key *SigningKey, purpose string, payload []byte) []byte {
	e := newMessage(2, len(payload)+80)
	e.bytes(payload)
	e.bytes(d.sign(key.private(), purpose, payload))
	return e.finish()
}

// unwrap takes a sealed message apart, without checking the signature.
func unwrap(data []byte) (payload, signature []byte, err error) {
	d := readMessage(data, 2)
	payload = d.bytes(len(data))
	signature = d.bytes(ed25519.SignatureSize)
	return payload, signature, d.finish()
}

// open returns a decoder for a payload that the publisher sealed.
func (d *Dictionary) open(purpose string, data []byte) (*decoder, error) {
	payload, signature, err := unwrap(data)
	if err == nil {
		err = d.verify(d.trust.PublisherKey, signature, purpose, payload)
	}
	if err != nil {
		return nil, err
	}
	return newDecoder(payload), nil
}

// ChunkSize returns how much of an epoch or a write goes in one message, given
// the broker's payload limit.
func ChunkSize(maxPayload int64) int {
	const framing, most = 768, 512 << 10
	return int(max(min(maxPayload-framing, most), 1))
}
