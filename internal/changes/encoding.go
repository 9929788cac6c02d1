package changes

import (
	"encoding/binary"
	"errors"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
)

// version is the format version of everything that this package encodes.
const version = 1

const (
	// maxNumber bounds terms and epochs, so that JavaScript holds them exactly.
	maxNumber = 1<<53 - 1
	// lastTime is the end of the year 9999, past which a time has no RFC 3339 form.
	lastTime = 253402300799999
)

func appendFlag(b []byte, flag bool) []byte {
	if flag {
		return append(b, 1)
	}
	return append(b, 0)
}

func appendString(b []byte, s string) []byte {
	b = binary.BigEndian.AppendUint16(b, uint16(len(s)))
	return append(b, s...)
}

func appendValue(b []byte, value string) []byte {
	b = append(b, byte(len(value)>>16), byte(len(value)>>8), byte(len(value)))
	return append(b, value...)
}

func appendStamp(b []byte, s events.Stamp) []byte {
	b = binary.BigEndian.AppendUint64(b, s.Term)
	return binary.BigEndian.AppendUint64(b, s.Epoch)
}

func appendState(b []byte, s State) []byte {
	b = appendFlag(b, s.Present)
	if !s.Present {
		return b
	}
	b = append(b, s.ValueHash[:]...)
	return binary.BigEndian.AppendUint64(b, uint64(s.Updated))
}

// A reader takes fields from hostile bytes. It never allocates more than it has
// read. After its first failure it returns zero values.
type reader struct {
	rest   []byte
	failed bool
}

var errMalformed = errors.New("the message is malformed")

// require fails the reader unless ok, and reports whether it is still good.
func (r *reader) require(ok bool) bool {
	if !ok {
		r.failed = true
	}
	return !r.failed
}

// finish returns an error unless all the input was read, and was well formed.
func (r *reader) finish() error {
	if !r.require(len(r.rest) == 0) {
		return errMalformed
	}
	return nil
}

// bytes returns the next n bytes, which share memory with the input.
func (r *reader) bytes(n int) []byte {
	if !r.require(n <= len(r.rest)) {
		return nil
	}
	taken := r.rest[:n:n]
	r.rest = r.rest[n:]
	return taken
}

// number reads a big-endian integer of the given size that is at most limit.
func (r *reader) number(size int, limit uint64) uint64 {
	var n uint64
	for _, b := range r.bytes(size) {
		n = n<<8 | uint64(b)
	}
	if !r.require(n <= limit) {
		return 0
	}
	return n
}

func (r *reader) version() { r.require(r.number(1, version) == version) }

func (r *reader) flag() bool { return r.number(1, 1) == 1 }

func (r *reader) hash() (hash [32]byte) {
	copy(hash[:], r.bytes(len(hash)))
	return hash
}

func (r *reader) string(limit uint64) string { return string(r.bytes(int(r.number(2, limit)))) }

func (r *reader) position() string { return r.string(proof.MaxKey) }

func (r *reader) value() string { return string(r.bytes(int(r.number(3, proof.MaxValue)))) }

func (r *reader) stamp() events.Stamp {
	return events.Stamp{Term: r.number(8, maxNumber), Epoch: r.number(8, maxNumber)}
}

func (r *reader) state() State {
	if !r.flag() {
		return State{}
	}
	return State{Present: true, ValueHash: r.hash(), Updated: int64(r.number(8, lastTime))}
}
