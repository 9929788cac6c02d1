package changes

import (
	"encoding/binary"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
)

// marker begins a request and a push. They share subjects with queries and replies,
// which are msgpack, and msgpack never uses this byte.
const marker = 0xc1

// IsMessage reports whether data is meant as a request or a push.
func IsMessage(data []byte) bool { return len(data) > 0 && data[0] == marker }

// Bounds on one request.
const (
	MaxWait   = 10 * time.Second
	MaxKeys   = 10_000
	MaxBudget = 4 << 20
)

// A Request asks a mirror to push change proofs for a while. A watcher sends one after
// another. So a mirror keeps nothing for a watcher that has vanished, sends a slow one no
// more than it has asked for, and has no message by which one could end another's watch.
type Request struct {
	proof.Question
	// Proven and Last are those of the watcher's [Chain].
	Proven, Last events.Stamp
	// Resume, unless zero, says how much the watcher has of one statement's proof.
	Resume Place
	// EveryEpoch asks for the proof of each epoch, whether or not it touches the question.
	EveryEpoch bool
	// The mirror stops after Wait, or once it has pushed Budget bytes.
	Wait   time.Duration
	Budget int
}

// Encode returns the request's message.
func (q *Request) Encode() []byte {
	b := []byte{marker, version}
	b = appendFlag(b, q.EveryEpoch)
	b = binary.BigEndian.AppendUint16(b, uint16(q.Wait.Milliseconds()))
	b = binary.BigEndian.AppendUint32(b, uint32(q.Budget))
	b = appendStamp(b, q.Proven)
	b = appendStamp(b, q.Last)
	b = appendStamp(b, q.Resume.From)
	b = appendStamp(b, q.Resume.To)
	b = appendString(b, q.Resume.Position)
	b = appendString(b, q.From)
	b = appendString(b, q.To)
	b = binary.BigEndian.AppendUint16(b, uint16(len(q.Keys)))
	for _, key := range q.Keys {
		b = appendString(b, key)
	}
	return b
}

// ParseRequest decodes a request. Whether its question can be asked is left to the caller.
func ParseRequest(data []byte) (*Request, error) {
	r := reader{rest: data}
	r.require(r.number(1, marker) == marker)
	r.version()
	q := new(Request)
	q.EveryEpoch = r.flag()
	q.Wait = time.Duration(r.number(2, uint64(MaxWait.Milliseconds()))) * time.Millisecond
	q.Budget = int(r.number(4, MaxBudget))
	q.Proven = r.stamp()
	q.Last = r.stamp()
	q.Resume = Place{From: r.stamp(), To: r.stamp(), Position: r.position()}
	q.From = r.position()
	q.To = r.position()
	for count := r.number(2, MaxKeys); count > 0 && !r.failed; count-- {
		q.Keys = append(q.Keys, r.position())
	}
	r.require(q.Last.Term == q.Proven.Term && q.Last.Epoch >= q.Proven.Epoch)
	return q, r.finish()
}

// A PushKind says what a push holds. Every kind but the first ends the request.
type PushKind uint8

// The kinds of push.
const (
	PushProof  PushKind = iota // Body is a proof
	PushEnd                    // the request's time or budget is used up
	PushBusy                   // the mirror has too many watchers; Body says why
	PushUnable                 // the mirror lacks the statements, or cannot read the request; Body says why
)

// A Push is one message from a mirror to a watcher. Only a proof in it can be verified.
type Push struct {
	Kind   PushKind
	Mirror string
	// After is where the watcher's chain stands if it has had all the pushes before this
	// one. It lets a watcher notice a lost message before it shows a change out of order.
	After events.Stamp
	// More says that another proof is already due, so a watcher that merges changes should wait for it.
	More bool
	Body []byte
}

const (
	maxMirrorName = 32
	maxReason     = 512
	// PushOverhead bounds what a push adds to its body.
	PushOverhead = 3 + 2 + maxMirrorName + 16 + 1
)

// Encode returns the push's message.
func (p *Push) Encode() []byte {
	b := append(make([]byte, 0, PushOverhead+len(p.Body)), marker, version, byte(p.Kind))
	b = appendString(b, p.Mirror)
	b = appendStamp(b, p.After)
	b = appendFlag(b, p.More)
	return append(b, p.Body...)
}

// ParsePush decodes a push, which shares memory with data.
func ParsePush(data []byte) (*Push, error) {
	r := reader{rest: data}
	r.require(r.number(1, marker) == marker)
	r.version()
	p := new(Push)
	p.Kind = PushKind(r.number(1, uint64(PushUnable)))
	p.Mirror = r.string(maxMirrorName)
	p.After = r.stamp()
	p.More = r.flag()
	p.Body = r.bytes(len(r.rest))
	r.require(events.CheckName(p.Mirror) == nil)
	r.require(p.Kind == PushProof || len(p.Body) <= maxReason)
	return p, r.finish()
}
