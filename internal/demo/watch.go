package demo

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
)

const (
	// shownStocks is how many stocks the moving table lists.
	shownStocks = 8
	// redrawPeriod is the least time between two versions of that table.
	redrawPeriod = 50 * time.Millisecond
)

// A marketWatch watches every key, and holds each verified change to the tick that was published.
type marketWatch struct {
	*demo
	done <-chan struct{}
	stop context.CancelFunc

	mu      sync.Mutex
	started bool                  // the empty dictionary has been proven
	awaited map[string][]sentTick // by key, oldest first; no list is empty
	delays  []time.Duration       // of each tick so far, from its sending to its check

	// Only the watching goroutine uses these.
	latest map[string]client.Result
	drawn  time.Time
}

type sentTick struct {
	value []byte
	at    time.Time
}

// watchMarket returns once the watch is ready for the first tick.
func (d *demo) watchMarket() (*marketWatch, error) {
	c, err := d.newClient(client.Config{Timeout: maxWait})
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(d.ctx)
	w := &marketWatch{demo: d, stop: stop, awaited: make(map[string][]sentTick), latest: make(map[string]client.Result)}
	w.done = d.launch(ctx, func(ctx context.Context) error { return w.run(ctx, c) })
	return w, w.awaitIdle()
}

// expect must be told of rows before they are published.
func (w *marketWatch) expect(rows []ingest.Row) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, row := range rows {
		w.awaited[row.Key] = append(w.awaited[row.Key], sentTick{row.Value, time.Now()})
	}
}

// awaitIdle waits until the watch has started, and has had every tick.
func (w *marketWatch) awaitIdle() error {
	return w.await(func() error {
		w.mu.Lock()
		defer w.mu.Unlock()
		if !w.started || len(w.awaited) > 0 {
			return fmt.Errorf("the watch has yet to prove the latest state of %d keys", len(w.awaited))
		}
		return nil
	})
}

func (w *marketWatch) run(ctx context.Context, c *client.Client) error {
	for event, err := range c.WatchEvents(ctx, client.WatchOptions{Every: true}) {
		if err != nil {
			continue // after a lapse, the watch goes on with the ticks that it missed
		}
		verified, err := w.check(event)
		if err != nil {
			return err
		}
		if event.Kind == client.Changed {
			w.latest[event.Key] = event.Result
			w.draw(verified)
		}
	}
	return nil
}

// check returns how many ticks have been verified.
func (w *marketWatch) check(event client.WatchEvent) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.started = true
	if event.Kind != client.Changed {
		return len(w.delays), nil
	}
	sent := w.awaited[event.Key]
	if len(sent) == 0 || !bytes.Equal(event.Value, sent[0].value) {
		return 0, fmt.Errorf("the watch shows a change to %q that is not the next one published", event.Key)
	}
	w.delays = append(w.delays, time.Since(sent[0].at))
	w.awaited[event.Key] = sent[1:]
	if len(sent) == 1 {
		delete(w.awaited, event.Key)
	}
	return len(w.delays), nil
}

func (w *marketWatch) draw(verified int) {
	if w.Moved == nil || time.Since(w.drawn) < redrawPeriod {
		return
	}
	w.drawn = time.Now()
	var lines []string
	for i := range shownStocks {
		r, known := w.latest[w.market.stocks[i].symbol]
		var q quote
		if known && json.Unmarshal(r.Value, &q) == nil {
			lines = append(lines, fmt.Sprintf("%-6s %7s %6s  verified in epoch %d", q.Symbol, q.Price, q.Change, r.Epoch))
		}
	}
	w.Moved(append(lines, fmt.Sprintf("%d ticks verified so far", verified)))
}

// finish waits for the last tick, and ends the watch.
func (w *marketWatch) finish() error {
	err := w.awaitIdle()
	w.stop()
	<-w.done
	return err
}

func (w *marketWatch) reportDelays() {
	slices.Sort(w.delays)
	median := w.delays[len(w.delays)/2]
	w.report("watch", figures{"ticks": len(w.delays), "median_ms": milliseconds(median)},
		"a watcher verified all %d ticks as they came, each in its turn\nthe median time from writer to watcher was %s", len(w.delays), formatDuration(median))
}
