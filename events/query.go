package events

import (
	"math"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
)

// A Query asks a mirror a question.
type Query struct {
	proof.Question
	// Health asks for the mirror's basis and state instead of a proof.
	Health bool
	// Least is the earliest epoch that the client will accept. A mirror that is
	// behind waits for it up to Wait, and then answers from its newest.
	Least Stamp
	Wait  time.Duration
	// Root, unless zero, asks for the state with this root and no other.
	Root [32]byte
}

// MaxWait is the longest that a mirror holds a query.
const MaxWait = 30 * time.Second

// Encode returns the query's message.
func (q *Query) Encode() []byte {
	e := newMessage(8, 96)
	e.bool(q.Health)
	e.array(len(q.Keys))
	for _, key := range q.Keys {
		e.string(key)
	}
	e.string(q.From)
	e.string(q.To)
	e.uint(q.Least.Term)
	e.uint(q.Least.Epoch)
	e.int(int(max(min(q.Wait, MaxWait), 0).Milliseconds()))
	if q.Root == [32]byte{} {
		e.null()
	} else {
		e.bytes(q.Root[:])
	}
	return e.finish()
}

// ParseQuery decodes a query.
func ParseQuery(data []byte) (*Query, error) {
	d := readMessage(data, 8)
	q := &Query{Health: d.bool()}
	for range d.array(proof.MaxKeys) {
		q.Keys = append(q.Keys, d.string(proof.MaxKey))
	}
	q.From = d.string(proof.MaxKey)
	q.To = d.string(proof.MaxKey)
	q.Least = Stamp{d.uint(), d.uint()}
	q.Wait = time.Duration(d.int(int(MaxWait.Milliseconds()))) * time.Millisecond
	if !d.null() {
		d.fixed(q.Root[:])
	}
	return q, d.finish()
}

// A ReplyStatus says what a mirror made of a query.
type ReplyStatus uint8

// The statuses of a reply.
const (
	Answered ReplyStatus = iota
	Busy                 // too many queries are waiting
	Unready              // the mirror has no state to answer from, or reports ill health
	Gone                 // it does not hold the root that was asked for
	Invalid              // the query cannot be answered
)

// String returns the status as metrics and messages name it.
func (s ReplyStatus) String() string {
	return [...]string{"answered", "busy", "unready", "gone", "invalid"}[min(s, Invalid)]
}

// A Reply is a mirror's response. Only its Answer can be verified.
type Reply struct {
	Status ReplyStatus
	Mirror string
	Reason string
	// Answer is a signed basis followed by a proof; for a health query, the basis alone.
	Answer []byte
}

// ReplyOverhead bounds what a reply adds to its proof.
const ReplyOverhead = BasisSize + maxName + 16

const maxReason = 512

func (e *encoder) reason(s string) { e.string(s[:min(len(s), maxReason)]) }

// Encode returns the reply's message.
func (r *Reply) Encode() []byte {
	e := newMessage(4, len(r.Answer)+len(r.Reason)+maxName+16)
	e.int(int(r.Status))
	e.string(r.Mirror)
	e.reason(r.Reason)
	e.bytes(r.Answer)
	return e.finish()
}

// ParseReply decodes a reply, which shares memory with data.
func ParseReply(data []byte) (*Reply, error) {
	d := readMessage(data, 4)
	r := &Reply{Status: ReplyStatus(d.int(int(Invalid))), Mirror: d.string(maxName), Reason: d.string(maxReason), Answer: d.bytes(math.MaxInt)}
	d.require(CheckName(r.Mirror) == nil)
	return r, d.finish()
}
