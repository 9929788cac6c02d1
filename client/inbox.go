package client

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/internal/bus"
)

// A replyRouter sends requests and sorts the replies into mailboxes. Unlike
// nats.Conn.Request it keeps listening after the first reply, which may be a lie.
type replyRouter struct {
	link   *bus.Link
	prefix string

	mu     sync.Mutex
	sub    *nats.Subscription
	boxes  map[string]*mailbox
	serial uint64
	closed bool
}

func newReplyRouter(conn *nats.Conn) *replyRouter {
	return &replyRouter{link: bus.NewLink(conn), prefix: conn.NewInbox() + ".", boxes: make(map[string]*mailbox)}
}

func (p *replyRouter) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed = true; p.sub != nil {
		_ = p.sub.Unsubscribe() // fails only if it has ended anyway
	}
	p.link.Close()
}

// A mailbox holds the unread replies to one request and its repeats.
type mailbox struct {
	router  *replyRouter
	subject string
	arrived chan struct{}
	replies [][]byte // guarded by router.mu, as is bytes
	bytes   int
}

const (
	mailboxBytes  = 32 << 20
	replyOverhead = 256
)

func (p *replyRouter) open() *mailbox {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.serial++
	box := &mailbox{router: p, subject: p.prefix + strconv.FormatUint(p.serial, 36), arrived: make(chan struct{}, 1)}
	p.boxes[box.subject] = box
	return box
}

func (b *mailbox) close() {
	b.router.mu.Lock()
	defer b.router.mu.Unlock()
	delete(b.router.boxes, b.subject)
}

func (p *replyRouter) deliver(msg *nats.Msg) {
	// Anyone can forge "no responders", so it counts for no more than silence.
	if len(msg.Data) == 0 && msg.Header.Get("Status") != "" {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if box := p.boxes[msg.Subject]; box != nil && box.bytes < mailboxBytes {
		box.replies, box.bytes = append(box.replies, msg.Data), box.bytes+len(msg.Data)+replyOverhead
		select {
		case box.arrived <- struct{}{}:
		default:
		}
	}
}

var errClosed = errors.New("the client is closed")

// send publishes a request. Trouble with the connection is no error, since the
// request is repeated until its time is up.
func (b *mailbox) send(subject string, data []byte) error {
	p := b.router
	p.mu.Lock()
	if p.closed {
		p.mu.Unlock()
		return errClosed
	}
	conn := p.link.Conn()
	if !p.sub.IsValid() {
		p.sub, _ = conn.Subscribe(p.prefix+"*", p.deliver)
	}
	p.mu.Unlock()
	if !conn.IsConnected() {
		return nil
	}
	if err := conn.PublishRequest(subject, b.subject, data); errors.Is(err, nats.ErrMaxPayload) {
		return fmt.Errorf("%w: a message of %d bytes is over the broker's max_payload", ErrInvalid, len(data))
	}
	return nil
}

// receive returns the next reply, or false once it is time or ctx has ended.
func (b *mailbox) receive(ctx context.Context, until time.Time) ([]byte, bool) {
	timer := time.NewTimer(time.Until(until))
	defer timer.Stop()
	for ctx.Err() == nil && time.Now().Before(until) {
		b.router.mu.Lock()
		if len(b.replies) > 0 {
			reply := b.replies[0]
			b.replies[0] = nil
			b.replies, b.bytes = b.replies[1:], b.bytes-len(reply)-replyOverhead
			b.router.mu.Unlock()
			return reply, true
		}
		b.router.mu.Unlock()
		select {
		case <-b.arrived:
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return nil, false
}

// noReplyError explains why nobody answered.
func (p *replyRouter) noReplyError(who string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed { // asking the link now could dial a connection that nobody closes
		return errClosed
	}
	if !p.link.Conn().IsConnected() {
		return fmt.Errorf("%w: the connection to the broker is down", ErrUnreachable)
	}
	return fmt.Errorf("%w: %s answered", ErrUnreachable, who)
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
