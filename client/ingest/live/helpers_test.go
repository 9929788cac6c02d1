package live_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/client/ingest/live"
	"github.com/vouch/vouch/internal/rig"
)

func TestMain(m *testing.M) {
	// The fuzzing engine leaves its signal handler running.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1"))
}

// A feed is a running call of Feed, with what it has published and noted.
type feed struct {
	t    *testing.T
	done chan struct{}
	err  error

	mu    sync.Mutex
	rows  []string // as key=value
	notes []string
}

var jsonTicks = ingest.FeedConfig{Options: ingest.Options{Key: []string{"s"}, Value: "p"}}

// startFeed calls any Publish of c before it records the rows.
func startFeed(t *testing.T, source *live.Source, c ingest.FeedConfig) *feed {
	f := &feed{t: t, done: make(chan struct{})}
	c.Note = func(note string) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.notes = append(f.notes, note)
	}
	first := c.Publish
	c.Publish = func(ctx context.Context, rows []ingest.Row) error {
		if first != nil {
			if err := first(ctx, rows); err != nil {
				return err
			}
		}
		f.mu.Lock()
		defer f.mu.Unlock()
		for _, row := range rows {
			f.rows = append(f.rows, fmt.Sprintf("%s=%s", row.Key, row.Value))
		}
		return nil
	}
	go func() {
		defer close(f.done)
		_, f.err = source.Feed(t.Context(), c)
	}()
	t.Cleanup(func() { _ = f.wait() })
	return f
}

// wait returns the error with which the feed ends.
func (f *feed) wait() error {
	select {
	case <-f.done:
		return f.err
	case <-time.After(rig.Patience):
		f.t.Error("the feed is still running")
		return nil
	}
}

// await waits for a condition on the rows and notes, and fails at once if the feed ends.
func (f *feed) await(what string, holds func() bool) {
	f.t.Helper()
	rig.Eventually(f.t, func() error {
		f.mu.Lock()
		defer f.mu.Unlock()
		if holds() {
			return nil
		}
		state := fmt.Sprintf("no %s; %d rows, the last %q; notes %q", what, len(f.rows), f.rows[max(0, len(f.rows)-5):], f.notes)
		select {
		case <-f.done:
			f.t.Fatalf("the feed ended with %v, and %s", f.err, state)
		default:
		}
		return errors.New(state)
	})
}

// expectRows waits for the last of the rows, and requires that there were no others.
func (f *feed) expectRows(want ...string) {
	f.t.Helper()
	var got []string
	f.await("last row", func() bool {
		got = slices.Clone(f.rows)
		return slices.Contains(got, want[len(want)-1])
	})
	if !slices.Equal(got, want) {
		f.t.Errorf("got rows %q, want %q", got, want)
	}
}

func (f *feed) awaitNote(words string) {
	f.t.Helper()
	f.await("note with "+words, func() bool { return strings.Contains(strings.Join(f.notes, "\n"), words) })
}
