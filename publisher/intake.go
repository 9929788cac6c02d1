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

// uploadTimeout is how long an incomplete write is held without a further part.
const uploadTimeout = 10 * time.Second

var (
	errStarting    = errors.New("the publisher is starting")
	errCannotStore = errors.New("the publisher cannot store epochs; its log says why")
)

// An intake receives writes and answers their senders. It holds several writes of a
// sender only if each names the one before it, so that they are applied in order.
type intake struct {
	*generation
	queued chan struct{} // signalled when the queue gains a write

	mu        sync.Mutex
	head      *eventlog.State              // the newest state that the stream holds
	stallErr  error                        // why no write can be decided just now, or nil
	listenErr error                        // why the intake is not subscribed, or nil
	requests  map[events.Sender][]*request // oldest first; an incomplete one is alone
	queue     []*request                   // the complete writes that are not yet in a batch

	// These two are explained in [arrival].
	heldBytes          int
	pendingAdminWrites int
}

// newIntake returns an intake that is stalled until the leader resumes it.
func (p *generation) newIntake(state *eventlog.State) *intake {
	return &intake{
		generation: p,
		queued:     make(chan struct{}, 1),
		head:       state,
		stallErr:   errStarting,
		listenErr:  errStarting,
		requests:   make(map[events.Sender][]*request),
	}
}

// A subscription is a [bus.Service].
type subscription struct{ *nats.Subscription }

func (s subscription) Stop() error   { return s.Unsubscribe() }
func (s subscription) Stopped() bool { return !s.IsValid() }

// listen receives writes until ctx ends.
func (in *intake) listen(ctx context.Context) {
	subscribe := func(conn *nats.Conn) (bus.Service, error) {
		sub, err := conn.Subscribe(in.signer.Subject(events.SubjectWrite), in.receive)
		if err != nil {
			return nil, err
		}
		// What does not fit is dropped, and its sender tries again.
		return subscription{sub}, sub.SetPendingLimits(16<<10, 32<<20)
	}
	in.link.Serve(ctx, subscribe, func(err error) {
		in.mu.Lock()
		defer in.mu.Unlock()
		in.listenErr = err
	})
}

// listenError returns why the intake is not subscribed, or nil.
func (in *intake) listenError() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.listenErr
}

func (in *intake) receive(msg *nats.Msg) {
	part, err := in.signer.OpenWritePart(msg.Data)
	mayReply := bus.IsSafeReplySubject(msg.Reply)
	if err != nil && mayReply && in.redirectWrite(msg.Data, msg.Reply) {
		return
	}
	if err != nil || !mayReply {
		in.metrics.writes.WithLabelValues("junk").Inc()
		return
	}
	in.mu.Lock()
	ack := in.admit(part, msg.Reply)
	head := in.head
	in.mu.Unlock()
	if ack != nil {
		in.respond(ack, &part.WriteHeader, head, msg.Reply)
	}
}

// admit returns the response to a part. It returns nil if the part completed its
// write, which is then answered once its epoch is stored. The caller holds in.mu.
func (in *intake) admit(part *events.WritePart, reply string) *events.Ack {
	ack := &events.Ack{Write: in.signer.WriteHash(&part.WriteHeader)}
	if in.stallErr != nil {
		ack.Outcome = events.Outcome{Status: events.Stalled, Reason: in.stallErr.Error()}
		return ack
	}
	r := in.find(part.Sender, ack.Write)
	if r == nil {
		v := checkNewWrite(in.arrivalOf(part, ack.Write))
		if !v.admitted {
			ack.Outcome = v.outcome
			return ack
		}
		r = in.hold(part, ack.Write)
	}
	r.addReply(reply)
	if r.complete {
		ack.Status = events.Pending
		return ack
	}
	r.addPart(part, time.Now())
	if !r.complete {
		ack.Status = events.Continue
		ack.Offset = len(r.body)
		return ack
	}
	in.enqueue(r)
	return nil
}

// find returns the held write with the given hash, or nil.
func (in *intake) find(sender events.Sender, hash [32]byte) *request {
	for _, r := range in.requests[sender] {
		if r.hash == hash {
			return r
		}
	}
	return nil
}

// latestOf returns the latest held write of a sender, or nil.
func (in *intake) latestOf(sender events.Sender) *request {
	held := in.requests[sender]
	if len(held) == 0 {
		return nil
	}
	return held[len(held)-1]
}

// arrivalOf gathers what [checkNewWrite] needs.
func (in *intake) arrivalOf(part *events.WritePart, hash [32]byte) arrival {
	header := &part.WriteHeader
	now, steady := in.readClock(in.head)
	a := arrival{
		header:             header,
		hash:               hash,
		after:              part.After,
		held:               in.latestOf(header.Sender),
		heldOfSender:       len(in.requests[header.Sender]),
		writerErr:          checkWriterAllowed(in.signer.Dictionary, header, in.head.Writer),
		issued:             in.head.Basis.Issued,
		mayBeDeposed:       now.Sub(in.head.Basis.Issued) > takeoverDelay(&in.head.Basis, in.config.ValidFor),
		now:                now,
		clockInDoubt:       !steady,
		heldBytes:          in.heldBytes,
		pendingAdminWrites: in.pendingAdminWrites,
	}
	if last, known := in.head.LastWrite(header.Sender); known {
		a.logged = &last
	}
	return a
}

// hold begins a request, in place of any incomplete one that its sender has abandoned.
func (in *intake) hold(part *events.WritePart, hash [32]byte) *request {
	if latest := in.latestOf(part.Sender); latest != nil && !latest.complete {
		in.release(latest)
	}
	r := &request{WriteHeader: part.WriteHeader, hash: hash, after: part.After, lastPart: time.Now()}
	in.requests[r.Sender] = append(in.requests[r.Sender], r)
	in.heldBytes += chargeFor(&r.WriteHeader)
	return r
}

func (in *intake) enqueue(r *request) {
	in.queue = append(in.queue, r)
	if in.signer.IsPublisher(r.Writer) {
		in.pendingAdminWrites++
	}
	select {
	case in.queued <- struct{}{}:
	default:
	}
}

func (in *intake) release(r *request) {
	in.requests[r.Sender] = slices.DeleteFunc(in.requests[r.Sender], func(held *request) bool { return held == r })
	if len(in.requests[r.Sender]) == 0 {
		delete(in.requests, r.Sender)
	}
	in.heldBytes -= chargeFor(&r.WriteHeader)
	if r.complete && in.signer.IsPublisher(r.Writer) {
		in.pendingAdminWrites--
	}
}

// take empties the queue. The writes stay held until they are acknowledged.
func (in *intake) take() []*request {
	in.mu.Lock()
	defer in.mu.Unlock()
	queue := in.queue
	in.queue = nil
	return queue
}

// acknowledge moves on to a state that the stream holds, and answers the writes that
// its epoch decided. Of a sender's writes it answers only the last one decided. That
// tells the sender that those before it are stored, and whether any after it can be.
func (in *intake) acknowledge(head *eventlog.State, requests []*request) {
	in.advance(head, requests)
	for _, r := range requests {
		if last, _ := head.LastWrite(r.Sender); last.Hash == r.hash {
			in.respond(&events.Ack{Write: r.hash, Outcome: last.Outcome}, &r.WriteHeader, head, r.replies...)
		}
	}
}

// advance changes the head and releases the decided writes in one step, so that a
// repeat of one is always found either among the held writes or in the log.
func (in *intake) advance(head *eventlog.State, decided []*request) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.head = head
	in.stallErr = nil
	for _, r := range decided {
		in.release(r)
	}
}

func (in *intake) respond(ack *events.Ack, header *events.WriteHeader, head *eventlog.State, replies ...string) {
	if ack.Status.Final() {
		ack.Basis = head.Basis.Bytes()
	}
	if ack.Status == events.Stored && in.signer.IsPublisher(header.Writer) {
		ack.Writers = writersToShow(in.signer.Dictionary, header, head)
	}
	in.metrics.writes.WithLabelValues(ack.Status.String()).Inc()
	data := in.signer.SealAck(ack)
	for _, reply := range replies {
		_ = in.link.Conn().Publish(reply, data) // a sender that hears nothing asks again
	}
}

// stall makes the intake tell all senders that epochs cannot be stored. They learn
// the cause only if it is a full stream or the clock, since others may name the
// publisher's files.
func (in *intake) stall(cause error) {
	switch {
	case errors.Is(cause, errClockLeapt):
		cause = errClockLeapt
	case !errors.Is(cause, eventlog.ErrFull):
		cause = errCannotStore
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.stallErr = cause
}

// resume ends a stall.
func (in *intake) resume() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.stallErr = nil
}

// dropStaleUploads releases the incomplete writes whose senders have stopped sending.
func (in *intake) dropStaleUploads() {
	in.mu.Lock()
	defer in.mu.Unlock()
	for sender := range in.requests {
		if r := in.latestOf(sender); !r.complete && time.Since(r.lastPart) > uploadTimeout {
			in.release(r)
		}
	}
}
