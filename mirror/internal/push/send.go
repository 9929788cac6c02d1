package push

import (
	"context"

	"github.com/vouch/vouch/internal/changes"
)

// Run sends pushes until ctx ends.
func (h *Hub) Run(ctx context.Context) {
	for ctx.Err() == nil {
		t, ok := h.nextTurn()
		if ok {
			h.take(t)
			continue
		}
		select {
		case <-h.queued:
		case <-ctx.Done():
		}
	}
}

// A turn is one watcher's chance to be sent a little, with what the hub held when it began.
type turn struct {
	watcher  *watcher
	live     bool
	history  history
	unsigned error
}

func (h *Hub) nextTurn() (turn, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	t := turn{live: len(h.live) > 0, history: h.history, unsigned: h.unsigned}
	queue := &h.behind
	if t.live {
		queue = &h.live
	}
	if len(*queue) == 0 {
		return turn{}, false
	}
	t.watcher = (*queue)[0]
	(*queue)[0] = nil
	*queue = (*queue)[1:]
	return t, true
}

// take sends a watcher at most one page, and then queues it, leaves it to wait for an
// epoch, or ends its request.
func (h *Hub) take(t turn) {
	w := t.watcher
	if err := h.sendPage(t); err != nil {
		h.end(w, changes.PushUnable, err)
		return
	}
	if !h.carryOn(w) {
		h.end(w, changes.PushEnd, nil)
	}
}

func (h *Hub) sendPage(t turn) error {
	w := t.watcher
	if t.unsigned != nil {
		return t.unsigned
	}
	if err := w.plan(t.history); err != nil || len(w.due) == 0 {
		return err
	}
	after := w.Last
	issued := w.due[0].issued
	page, err := w.nextPage(w.maxPush - changes.PushOverhead)
	if err != nil {
		return err
	}
	err = w.plan(t.history)
	w.send(&changes.Push{Kind: changes.PushProof, Mirror: h.config.Mirror, After: after, More: len(w.due) > 0, Body: page})
	w.bytesLeft -= len(page)
	h.metrics.pushes.Inc()
	h.metrics.bytes.Add(float64(len(page)))
	if t.live {
		h.metrics.delay.Observe(h.config.Now().Sub(issued).Seconds())
	}
	return err
}

// carryOn reports false if the watcher's time or budget is used up.
func (h *Hub) carryOn(w *watcher) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if w.expired || w.bytesLeft <= 0 {
		return false
	}
	w.queued = false
	if !w.isCaughtUp(h.history) {
		h.enqueue(&h.behind, w)
	}
	return true
}

// end leaves the watcher marked as queued, so that nothing queues it again.
func (h *Hub) end(w *watcher, kind changes.PushKind, reason error) {
	h.mu.Lock()
	w.timer.Stop()
	h.watchers.remove(w)
	h.mu.Unlock()
	h.sendLast(w, kind, reason)
}

func (h *Hub) sendLast(w *watcher, kind changes.PushKind, reason error) {
	push := &changes.Push{Kind: kind, Mirror: h.config.Mirror, After: w.Last}
	if reason != nil {
		push.Body = []byte(reason.Error())
	}
	h.metrics.requests[kind].Inc()
	w.send(push)
}
