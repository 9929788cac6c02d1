package push

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
)

// Config configures a [Hub].
type Config struct {
	Dictionary *events.Dictionary
	Mirror     string // the name in each push
	Now        func() time.Time
	Metrics    promauto.Factory
}

// A Hub serves a mirror's watchers. One goroutine gives it the log, with Add and Reset.
// Any may call Watch. All pushes are sent from Run, a page at a time.
type Hub struct {
	config  Config
	metrics *metrics
	queued  chan struct{} // signalled when a queue gains a watcher

	mu       sync.Mutex
	history  history
	unsigned error // why the latest epoch has no statement, if it has none
	watchers registry
	// Watchers whose keys the latest epochs changed go before those that are behind or are
	// due a span, so that nobody's backlog delays a live change.
	live, behind []*watcher
}

// NewHub returns a hub that holds no statements.
func NewHub(c Config) *Hub {
	h := &Hub{config: c, queued: make(chan struct{}, 1), watchers: newRegistry()}
	h.metrics = newMetrics(c.Metrics, h)
	return h
}

// Reset drops all statements, and starts again after an epoch. It is for a mirror that has
// reached that epoch other than from the one before.
func (h *Hub) Reset(epoch events.Stamp) { h.reset(epoch, nil) }

func (h *Hub) reset(epoch events.Stamp, unsigned error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.history = history{start: epoch}
	h.unsigned = unsigned
	for w := range h.watchers.all {
		h.enqueue(&h.behind, w)
	}
}

// ErrUnsigned says that an epoch came without change statements, as from an earlier release.
var ErrUnsigned = errors.New("the log has no change statements")

// Add takes the next epoch, with its header from the log, and queues the watchers that it
// concerns. It calls list for the epoch's changes only if it needs them. After an error,
// watchers are told that the mirror cannot serve them until an epoch has a good header.
func (h *Hub) Add(basis *events.Basis, header []byte, list func() []changes.Change) error {
	now := h.config.Now()
	switch {
	case basis.IsClaim():
		return nil // it changes nothing, and the next statement covers it
	case now.After(basis.Expires) && now.Sub(basis.Issued) > keepFor:
		h.Reset(basis.Stamp) // an old epoch, from a mirror that is catching up
		return nil
	}
	s, err := h.newStep(basis, header, list)
	if err != nil {
		h.reset(basis.Stamp, err)
		return err
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	follows := s.epoch.from == h.history.head() && !h.history.hasOverlongSpan()
	h.history = h.history.with(s)
	h.unsigned = nil
	wake := func(queue *[]*watcher, w *watcher) {
		// A watcher that is not queued was concerned by none of the epochs since its last turn.
		if !w.queued && follows && w.examined.Before(s.epoch.from) {
			w.examined = s.epoch.from
		}
		h.enqueue(queue, w)
	}
	for w := range h.watchers.touchedBy(s.epoch.tree) {
		wake(&h.live, w)
	}
	if s.endsSpan || !follows {
		for w := range h.watchers.all {
			wake(&h.behind, w)
		}
	}
	return nil
}

func (h *Hub) newStep(basis *events.Basis, header []byte, list func() []changes.Change) (*step, error) {
	if len(header) == 0 {
		return nil, ErrUnsigned
	}
	parsed, err := changes.ParseHeader(header)
	if err != nil {
		return nil, fmt.Errorf("the change statements of epoch %d: %w", basis.Epoch, err)
	}
	// Only this goroutine writes the history, so it may read it without the mutex.
	s, err := h.history.newStep(h.config.Dictionary, basis, parsed, list())
	if err != nil {
		return nil, fmt.Errorf("epoch %d: %w", basis.Epoch, err)
	}
	return s, nil
}

// Watch serves a request, in pushes of at most maxPush bytes. The last push is of another
// kind than a proof. After one of kind PushEnd, the request has been changed into the one
// with which the watcher would go on. send must not block.
func (h *Hub) Watch(request *changes.Request, maxPush int, send func(*changes.Push)) {
	w := &watcher{route: newRoute(request), maxPush: maxPush, send: send, bytesLeft: request.Budget}
	if err := h.config.Dictionary.Params.CheckQuestion(&request.Question); err != nil {
		h.sendLast(w, changes.PushUnable, err)
		return
	}
	if err := h.admit(w); err != nil {
		h.sendLast(w, changes.PushBusy, err)
	}
}

func (h *Hub) admit(w *watcher) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := h.watchers.add(w); err != nil {
		return err
	}
	w.timer = time.AfterFunc(w.Wait, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		w.expired = true
		h.enqueue(&h.behind, w)
	})
	h.enqueue(&h.behind, w)
	return nil
}

// enqueue needs the mutex.
func (h *Hub) enqueue(queue *[]*watcher, w *watcher) {
	if w.queued {
		return
	}
	w.queued = true
	*queue = append(*queue, w)
	select {
	case h.queued <- struct{}{}:
	default:
	}
}
