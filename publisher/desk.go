package publisher

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
)

// Bounds on the writes in hand, all of which a listed writer has signed.
const (
	heldBytes    = events.MaxWrite + 64<<20
	requestBytes = 4 << 10          // charged to each on top of its size
	uploadPause  = 10 * time.Second // after which an unfinished one is dropped
	longestLife  = 15 * time.Minute // from now to a write's deadline
	maxReplies   = 4                // reply subjects that one remembers
)

// A desk takes in writes and answers their senders. A sender has at most one
// write in hand, so a fast one is slowed to the pace of the epochs.
type desk struct {
	*Publisher
	waiting chan struct{} // signalled when the queue gains a write

	mu       sync.Mutex
	head     *eventlog.State
	stalled  error // why nothing can be decided just now
	unheard  error // why the desk is not listening
	requests map[events.Sender]*request
	queue    []*request // whole, and not yet in a batch
	bytes    int
	listing  int // whole writes in hand that the publisher's key signed, and so may list a writer
}

type request struct {
	events.WriteHeader
	hash    [32]byte
	body    []byte
	whole   bool
	touched time.Time
	replies []string
}

func (p *Publisher) newDesk(state *eventlog.State) *desk {
	return &desk{Publisher: p, waiting: make(chan struct{}, 1), head: state, stalled: errStarting, unheard: errStarting, requests: make(map[events.Sender]*request)}
}

type subscription struct{ *nats.Subscription }

func (s subscription) Stop() error   { return s.Unsubscribe() }
func (s subscription) Stopped() bool { return !s.IsValid() }

func (d *desk) listen(ctx context.Context) {
	d.link.Serve(ctx, func(conn *nats.Conn) (bus.Service, error) {
		sub, err := conn.Subscribe(d.signer.Subject(events.SubjectWrite), d.receive)
		if err != nil {
			return nil, err
		}
		// What does not fit is dropped, and its sender tries again.
		return subscription{sub}, sub.SetPendingLimits(16<<10, 32<<20)
	}, func(err error) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.unheard = err
	})
}

// deaf returns why the desk is not listening, or nil.
func (d *desk) deaf() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.unheard
}

func (d *desk) receive(msg *nats.Msg) {
	part, err := d.signer.OpenWritePart(msg.Data)
	if err != nil || !bus.IsSafeReplySubject(msg.Reply) {
		d.metrics.writes.WithLabelValues("junk").Inc()
		return
	}
	ack := &events.Ack{Write: d.signer.WriteHash(&part.WriteHeader)}
	d.mu.Lock()
	queued := d.admit(part, ack, msg.Reply)
	head := d.head
	d.mu.Unlock()
	if !queued {
		d.respond(ack, part.Writer, head, msg.Reply)
	}
}

func (d *desk) respond(ack *events.Ack, writer events.PublicKey, head *eventlog.State, replies ...string) {
	if ack.Status <= events.Expired {
		ack.Basis = head.Basis.Bytes()
	}
	if ack.Status == events.Stored && d.signer.IsPublisher(writer) {
		ack.Writers = head.Writers()
	}
	d.metrics.writes.WithLabelValues(ack.Status.String()).Inc()
	data := d.signer.SealAck(ack)
	for _, reply := range replies {
		_ = d.link.Conn().Publish(reply, data) // a sender that hears nothing asks again
	}
}

// admit fills in the response to a part, or reports that the part completed its
// write, which will be answered when its epoch is stored.
func (d *desk) admit(part *events.WritePart, ack *events.Ack, reply string) (queued bool) {
	if d.stalled != nil {
		ack.Status, ack.Reason = events.Stalled, d.stalled.Error()
		return false
	}
	r := d.requests[part.Sender]
	if r == nil || r.hash != ack.Write {
		var open bool
		if ack.Outcome, open = d.screen(part, ack.Write, r); !open {
			return false
		}
		if r != nil {
			d.drop(r)
		}
		r = &request{WriteHeader: part.WriteHeader, hash: ack.Write, touched: time.Now()}
		d.requests[r.Sender] = r
		d.bytes += r.Size + requestBytes
	}
	if len(r.replies) < maxReplies && !slices.Contains(r.replies, reply) {
		r.replies = append(r.replies, reply)
	}
	if r.whole {
		ack.Status = events.Pending
		return false
	}
	if part.Offset == len(r.body) && len(part.Chunk) > 0 {
		r.body, r.touched = append(slices.Grow(r.body, r.Size-len(r.body)), part.Chunk...), time.Now()
	}
	if r.whole = len(r.body) == r.Size; !r.whole {
		ack.Status, ack.Offset = events.Continue, len(r.body)
		return false
	}
	if d.queue = append(d.queue, r); d.signer.IsPublisher(r.Writer) {
		d.listing++
	}
	select {
	case d.waiting <- struct{}{}:
	default:
	}
	return true
}

// screen decides whether to take in a write that is not in hand, given the one of
// its sender's that is. A final answer rests only on what the log has stored.
func (d *desk) screen(part *events.WritePart, hash [32]byte, held *request) (_ events.Outcome, open bool) {
	unknown := func(reason string) (events.Outcome, bool) {
		return events.Outcome{Status: events.Unknown, Reason: reason}, false
	}
	last, known := d.head.LastWrite(part.Sender)
	issued, now := d.head.Basis.Issued, d.now(d.head)
	switch {
	case known && last.Hash == hash:
		return last.Outcome, false
	case known && part.Sequence <= last.Sequence, held != nil && part.Sequence <= held.Sequence:
		return unknown("its sender has gone on to a later write")
	case issued.After(part.Deadline.Add(events.Remembered)):
		return unknown("its deadline is long past; check the writer's clock")
	}
	outcome, refused := refusal(d.signer.Dictionary, &part.WriteHeader, d.head.Writer)
	switch {
	// A refusal is final only if any listing of the key is yet to be dated, and so
	// will come after the write was made.
	case refused && d.listing == 0 && part.Created.UnixMilli() < now.UnixMilli():
		return outcome, false
	case issued.After(part.Deadline):
		return events.Outcome{Status: events.Expired, Reason: "its deadline had passed; check the writer's clock"}, false
	case part.Deadline.After(now.Add(longestLife)):
		return unknown("its deadline is more than 15 minutes away; check the writer's clock")
	case refused, now.After(part.Deadline), held != nil && held.whole, d.bytes+part.Size+requestBytes > heldBytes:
		return events.Outcome{Status: events.Later}, false
	}
	return events.Outcome{}, true
}

func (d *desk) drop(r *request) {
	delete(d.requests, r.Sender)
	if d.bytes -= r.Size + requestBytes; r.whole && d.signer.IsPublisher(r.Writer) {
		d.listing--
	}
}

// take returns the queued writes. They stay in hand until settled.
func (d *desk) take() (queue []*request) {
	d.mu.Lock()
	defer d.mu.Unlock()
	queue, d.queue = d.queue, nil
	return queue
}

// settle moves on to a state that the stream holds, and answers the writes that
// it decided.
func (d *desk) settle(head *eventlog.State, decided []*request) {
	d.mu.Lock()
	d.head, d.stalled = head, nil
	for _, r := range decided {
		d.drop(r)
	}
	d.mu.Unlock()
	for _, r := range decided {
		last, _ := head.LastWrite(r.Sender)
		d.respond(&events.Ack{Write: r.hash, Outcome: last.Outcome}, r.Writer, head, r.replies...)
	}
}

// stall makes the desk tell all senders why epochs cannot be stored. Only the
// stream's own condition is theirs to know.
func (d *desk) stall(cause error) {
	if !errors.Is(cause, eventlog.ErrFull) {
		cause = errors.New("the publisher cannot store epochs; its log says why")
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stalled = cause
}

// sweep drops the writes whose senders have stopped sending.
func (d *desk) sweep() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, r := range d.requests {
		if !r.whole && time.Since(r.touched) > uploadPause {
			d.drop(r)
		}
	}
}
