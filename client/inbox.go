package client

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/roots"
)

// A replyRouter sends requests and sorts the replies into mailboxes. Unlike
// nats.Conn.Request it keeps listening after the first reply, which may be a lie.
type replyRouter struct {
	link   *bus.Link
	prefix string
	// root, unless nil, hears of each request, and gets the delegations among the replies.
	root *rootFollower
	// heardOfRotation says that delegations came, although there is no root to check them by.
	heardOfRotation atomic.Bool

	mu     sync.Mutex
	sub    *nats.Subscription
	boxes  map[string]*mailbox
	serial uint64
	closed bool
}

func newReplyRouter(conn *nats.Conn) *replyRouter {
	return &replyRouter{link: bus.NewLink(conn), prefix: conn.NewInbox() + ".", boxes: make(map[string]*mailbox)}
}

func (r *replyRouter) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	if r.sub != nil {
		_ = r.sub.Unsubscribe() // fails only if it has ended anyway
	}
	r.link.Close()
}

// A mailbox holds the unread replies to one request and its repeats.
type mailbox struct {
	router  *replyRouter
	subject string
	arrived chan struct{}
	sends   atomic.Int64
	replies [][]byte // guarded by router.mu, as is bytes
	bytes   int
}

// A mailbox that holds mailboxBytes drops further replies. Each reply counts as its
// size plus replyOverhead, so that empty ones are bounded too.
const (
	mailboxBytes  = 32 << 20
	replyOverhead = 256
)

func (r *replyRouter) open() *mailbox {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.serial++
	box := &mailbox{router: r, subject: r.prefix + strconv.FormatUint(r.serial, 36), arrived: make(chan struct{}, 1)}
	r.boxes[box.subject] = box
	return box
}

func (b *mailbox) close() {
	b.router.mu.Lock()
	defer b.router.mu.Unlock()
	delete(b.router.boxes, b.subject)
}

func (r *replyRouter) deliver(msg *nats.Msg) {
	// Anyone can forge "no responders", so it counts for no more than silence.
	if len(msg.Data) == 0 && msg.Header.Get("Status") != "" {
		return
	}
	if delegations, ok := roots.ParseReply(msg.Data); ok {
		r.receiveDelegations(delegations)
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if box := r.boxes[msg.Subject]; box != nil && box.bytes < mailboxBytes {
		box.replies = append(box.replies, msg.Data)
		box.bytes += len(msg.Data) + replyOverhead
		select {
		case box.arrived <- struct{}{}:
		default:
		}
	}
}

func (r *replyRouter) receiveDelegations(delegations [][]byte) {
	if r.root != nil {
		r.root.receive(delegations)
	} else {
		r.heardOfRotation.Store(true)
	}
}

var errClosed = errors.New("the client is closed")

// send publishes a request. Trouble with the connection is no error, since the
// request is repeated until its time is up.
func (b *mailbox) send(subject string, data []byte) error {
	if root := b.router.root; root != nil {
		isRepeat := b.sends.Add(1) > 1 && !strings.HasSuffix(subject, "."+events.SubjectWrite)
		root.beforeRequest(isRepeat || strings.HasSuffix(subject, "."+events.SubjectQueryAll))
	}
	return b.publish(subject, data)
}

func (b *mailbox) publish(subject string, data []byte) error {
	r := b.router
	r.mu.Lock()
	if r.closed {
		r.mu.Unlock()
		return errClosed
	}
	conn := r.link.Conn()
	if !r.sub.IsValid() {
		r.sub, _ = conn.Subscribe(r.prefix+"*", r.deliver)
	}
	r.mu.Unlock()
	if !conn.IsConnected() {
		return nil
	}
	if err := conn.PublishRequest(subject, b.subject, data); errors.Is(err, nats.ErrMaxPayload) {
		return fmt.Errorf("%w: a message of %d bytes is over the broker's max_payload", ErrInvalid, len(data))
	}
	return nil
}

// receive returns the next reply. It returns false at the time until, or when ctx ends.
func (b *mailbox) receive(ctx context.Context, until time.Time) ([]byte, bool) {
	for ctx.Err() == nil && time.Now().Before(until) {
		if reply, ok := b.takeOne(); ok {
			return reply, true
		}
		b.wait(ctx, until)
	}
	return nil, false
}

// wait returns when a reply may have arrived, at the time until, or when ctx ends.
func (b *mailbox) wait(ctx context.Context, until time.Time) {
	timer := time.NewTimer(time.Until(until))
	defer timer.Stop()
	select {
	case <-b.arrived:
	case <-timer.C:
	case <-ctx.Done():
	}
}

func (b *mailbox) takeOne() ([]byte, bool) {
	b.router.mu.Lock()
	defer b.router.mu.Unlock()
	if len(b.replies) == 0 {
		return nil, false
	}
	reply := b.replies[0]
	b.replies[0] = nil
	b.replies = b.replies[1:]
	b.bytes -= len(reply) + replyOverhead
	return reply, true
}

func (b *mailbox) takeAll() [][]byte {
	b.router.mu.Lock()
	defer b.router.mu.Unlock()
	replies := b.replies
	b.replies = nil
	b.bytes = 0
	return replies
}

func (r *replyRouter) isClosed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.closed
}

func (r *replyRouter) isConnected() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.closed && r.link.Conn().IsConnected()
}

// noReplyError explains why nobody answered. who is a phrase such as "no mirror".
func (r *replyRouter) noReplyError(who string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	// Once the router is closed, asking the link could dial a connection that nobody closes.
	if r.closed {
		return errClosed
	}
	if !r.link.Conn().IsConnected() {
		return fmt.Errorf("%w: the connection to the broker is down", ErrUnreachable)
	}
	if r.heardOfRotation.Load() {
		return fmt.Errorf("%w: %s answered: %w; %s", ErrUnreachable, who, ErrReplaced, fetchRootAdvice)
	}
	return fmt.Errorf("%w: %s answered", ErrUnreachable, who)
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
