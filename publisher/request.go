package publisher

import (
	"slices"
	"time"

	"github.com/vouch/vouch/events"
)

// maxReplies is the number of reply subjects that a request remembers.
const maxReplies = 4

// A request is a write that the intake holds, from its first part until it is answered.
type request struct {
	events.WriteHeader
	hash     [32]byte
	after    *[32]byte // the sender's write that must be stored first, or nil
	body     []byte
	complete bool      // the whole body has arrived, and belongs to the batch from then on
	lastPart time.Time // when the body last grew
	replies  []string
}

// mayFollow reports whether a write that must come after another can be applied, given its
// sender's last decided write.
func mayFollow(after *[32]byte, sequence uint64, last *events.LastWrite) bool {
	return last != nil && last.Is(*after, sequence-1) && last.Outcome.Status == events.Stored
}

// addReply remembers where to send the write's outcome.
func (r *request) addReply(reply string) {
	if len(r.replies) < maxReplies && !slices.Contains(r.replies, reply) {
		r.replies = append(r.replies, reply)
	}
}

// addPart adds a part to an incomplete write, if it is the next one. A repeated or
// early part changes nothing.
func (r *request) addPart(part *events.WritePart, now time.Time) {
	if part.Offset == len(r.body) && len(part.Chunk) > 0 {
		if needed := len(r.body) + len(part.Chunk); needed > cap(r.body) {
			r.body = append(make([]byte, 0, roomFor(needed, r.Size)), r.body...)
		}
		r.body = append(r.body, part.Chunk...)
		r.lastPart = now
	}
	r.complete = len(r.body) == r.Size
}

// roomFor returns the capacity for a body of which only the needed bytes have come. Clearing
// memory keeps the intake locked, so a write gets its full size only once it has sent a share.
// The steps are counted down from the size, so that the copies add up to a small part of it.
func roomFor(needed, size int) int {
	const growth = 8
	room := size
	for room/growth >= needed {
		room /= growth
	}
	return room
}
