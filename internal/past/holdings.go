package past

import (
	"encoding/binary"
	"time"
)

// Holdings are what a mirror says it has on disk, of all generations. They cannot be verified.
type Holdings struct {
	Bytes int64
	// Oldest is when the oldest epoch that it can prove was issued. It is zero if there is none.
	Oldest      time.Time
	OldestEpoch uint64
}

// Encode returns the answer to a request of the kind [Extent].
func (h Holdings) Encode() []byte {
	b := binary.BigEndian.AppendUint64(nil, uint64(h.Bytes))
	b = binary.BigEndian.AppendUint64(b, uint64(max(h.Oldest.UnixMilli(), 0)))
	return binary.BigEndian.AppendUint64(b, h.OldestEpoch)
}

// ParseHoldings reads what [Holdings.Encode] returns.
func ParseHoldings(answer []byte) (h Holdings, ok bool) {
	var fields struct {
		Bytes, Oldest int64
		Epoch         uint64
	}
	size, err := binary.Decode(answer, binary.BigEndian, &fields)
	if err != nil || size != len(answer) || fields.Bytes < 0 {
		return Holdings{}, false
	}
	h = Holdings{Bytes: fields.Bytes, OldestEpoch: fields.Epoch}
	if fields.Oldest > 0 {
		h.Oldest = time.UnixMilli(fields.Oldest).UTC()
	}
	return h, true
}
