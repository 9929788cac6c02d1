package mirror

import (
	"crypto/sha256"
	"sync"
)

// maxCopies bounds the copies of a query that share one reply. Later ones are queries of their own.
const maxCopies = 16

// A queryID is the same for the copies of a query that one asker has sent.
type queryID struct {
	replySubject string
	hash         [32]byte
}

func newQueryID(replySubject string, message []byte) queryID {
	return queryID{replySubject, sha256.Sum256(message)}
}

// repeats lets the copies of a query share one reply. A client asks again for as long as it
// hears nothing, so a mirror that proved every copy would have the most work when it is slowest.
type repeats struct {
	mu     sync.Mutex
	copies map[queryID]int // of each query that awaits its reply
}

// share notes a query. If an earlier copy awaits its reply, it returns nil, and that reply
// will be sent once more. Otherwise it returns what to call, once, in place of send.
func (r *repeats) share(id queryID, send func([]byte)) func([]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	earlier := r.copies[id]
	if earlier == maxCopies {
		return send
	}
	if r.copies == nil {
		r.copies = make(map[queryID]int)
	}
	r.copies[id]++
	if earlier > 0 {
		return nil
	}
	return func(reply []byte) {
		for range r.take(id) {
			send(reply)
		}
	}
}

func (r *repeats) take(id queryID) (copies int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	copies = r.copies[id]
	delete(r.copies, id)
	return copies
}
