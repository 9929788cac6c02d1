package eventlog

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/roots"
)

// All the generations of a dictionary share one stream. Beside their records it holds
// notices: announcements of the root's delegations, and the retirement with which each
// earlier generation ended. The leader repeats both after every snapshot, so that trimming
// never takes them from the stream.

// ErrRetired says that the dictionary has gone on to a generation with another key.
var ErrRetired = errors.New("the publisher's key has been replaced by a rotation")

// A RootHolder keeps the newest root that a reader of the stream knows of.
type RootHolder interface {
	// Root returns nil if there is none.
	Root() *events.Root
	// Offer gets delegations that anyone may have sent.
	Offer(delegations [][]byte)
	// Adopt gets delegations that the publisher of d has signed for.
	Adopt(delegations [][]byte, d *events.Dictionary)
}

// Notices collects the notices that are read in a stream. It outlasts the [Stream] of one
// generation, and is safe for concurrent use.
type Notices struct {
	holder RootHolder

	mu          sync.Mutex
	retirements map[[32]byte][]byte // of earlier generations, by id
}

// NewNotices returns a collection that passes delegations to holder.
func NewNotices(holder RootHolder) *Notices {
	return &Notices{holder: holder, retirements: make(map[[32]byte][]byte)}
}

// Retirement returns the message that ended an earlier generation, or nil.
func (n *Notices) Retirement(id [32]byte) []byte {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.retirements[id]
}

// KeepRetirement keeps the message that ended d, if the root's next generation has signed it
// too. It reports whether that is so.
func (n *Notices) KeepRetirement(d *events.Dictionary, message []byte) bool {
	root := n.holder.Root()
	if root == nil {
		return false
	}
	if _, err := root.OpenRetirement(d, message); err != nil {
		return false
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.retirements[d.Params.ID] = slices.Clone(message)
	return true
}

func (n *Notices) allRetirements() [][]byte {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Values(n.retirements))
}

// takeForeign looks at a message that the reader's own generation did not sign. It reports
// whether another generation did, in which case the message is not junk unless a thief may have sent it.
func (n *Notices) takeForeign(message []byte, own *events.Dictionary) bool {
	n.holder.Offer(events.Announced(message))
	root := n.holder.Root()
	if root == nil {
		return false
	}
	for _, g := range slices.Backward(root.Generations()) {
		if g.Params.ID == own.Params.ID {
			continue
		}
		part, err := g.OpenPart(message)
		if err != nil {
			continue
		}
		_, isRetirement := part.Retires()
		isKept := isRetirement && n.KeepRetirement(g.Dictionary, message)
		return isKept || !g.Compromised
	}
	return false
}

// Collect makes the stream pass what it reads to notices and, if it is a publisher's, repeat
// what they hold. It must be called before the stream is in use.
func (s *Stream) Collect(notices *Notices) { s.notices = notices }

// NewestStream is like [NewStreamAt], given the content of a trust file or a root file. For a
// root file it reads the stream's notices, and returns the log of the newest generation.
func NewestStream(ctx context.Context, link *bus.Link, trust []byte, options JetStreamOptions) (*Stream, error) {
	dictionary, root, err := events.ParseTrustOrRoot(trust)
	if err != nil {
		return nil, err
	}
	s := NewStreamAt(link, dictionary, options)
	if root == nil {
		return s, nil
	}
	notices := NewNotices(roots.NewHolder(root, ""))
	s.Collect(notices)
	if err := s.ReadNotices(ctx); err != nil {
		return nil, err
	}
	s = NewStreamAt(link, notices.holder.Root().Newest().Dictionary, options)
	s.Collect(notices)
	return s, nil
}

// takeNotice reports whether a part that the stream's own generation signed is a notice.
func (s *Stream) takeNotice(p *events.Part) bool {
	if last, isRetirement := p.Retires(); isRetirement {
		s.retiredAfter.Store(&last)
		return true
	}
	if p.IsAnnouncement() && s.notices != nil {
		s.notices.holder.Adopt(events.DecodeDelegations(p.Chunk), s.dictionary)
	}
	return p.IsAnnouncement()
}

// root returns nil if the stream knows of none.
func (s *Stream) root() *events.Root {
	if s.notices == nil {
		return nil
	}
	return s.notices.holder.Root()
}

// CheckNotRetired returns [ErrRetired] once the stream has shown that its generation has ended.
func (s *Stream) CheckNotRetired() error {
	root := s.root()
	if s.retiredAfter.Load() != nil || root != nil && root.Replaces(s.dictionary) {
		return ErrRetired
	}
	return nil
}

// RetiredAfter reports whether the stream has shown a retirement that follows the given epoch.
func (s *Stream) RetiredAfter(last events.Stamp) bool {
	retired := s.retiredAfter.Load()
	return retired != nil && *retired == last
}

// ReadNotices reads the notices that the stream holds now. A [Follower] needs no such call.
func (s *Stream) ReadNotices(ctx context.Context) error {
	handle, err := s.lookup(ctx)
	if err != nil {
		return err
	}
	return s.scanNotices(ctx, handle)
}

func (s *Stream) scanNotices(ctx context.Context, handle jetstream.Stream) error {
	return s.scan(ctx, handle, events.SubjectEpoch, 1, func(*events.Part) error { return nil })
}

// announce appends the notices that the stream lacks since its newest snapshot.
func (a *Appender) announce(ctx context.Context) error {
	root := a.stream.root()
	known := a.known
	if root == nil || known.announced == root.Newest().Number {
		return nil
	}
	var messages [][]byte
	for rest := root.After(known.announced); len(rest) > 0; {
		some := events.FitDelegations(rest, a.maxMessage(ctx, known))
		if len(some) == 0 {
			a.logger.Error("a delegation does not fit in a message, so mirrors cannot learn of it; raise the broker's max_payload and the stream's max_msg_size to 4 KiB or more")
			break
		}
		messages = append(messages, a.signer.SealAnnouncement(some))
		rest = rest[len(some):]
	}
	if known.announced == 0 {
		messages = append(messages, a.stream.notices.allRetirements()...)
	}
	for _, message := range messages {
		if err := a.putNotice(ctx, message); err != nil {
			return err
		}
	}
	known.announced = root.Newest().Number
	return nil
}

// putNotice appends a notice on the epochs' subject, which every follower reads.
func (a *Appender) putNotice(ctx context.Context, message []byte) error {
	return a.putMessage(ctx, a.known, new(events.Record), message, nil)
}

// Retire ends the generation after head, the journal's last epoch, by appending its
// retirement. Like an epoch, that is fenced: if another publisher has taken over first, the
// error matches [ErrDeposed], and none can take over afterwards. After any other error the
// retirement may or may not be stored, and Retire can be called again.
func (a *Appender) Retire(ctx context.Context, head events.Basis, retirement []byte) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.head = head
	err := a.flush(ctx, nil)
	if err == nil {
		err = a.putNotice(ctx, retirement)
	}
	if err == nil || a.stream.RetiredAfter(head.Stamp) {
		a.stream.retiredAfter.Store(&head.Stamp)
		return nil
	}
	a.known = nil
	return err
}
