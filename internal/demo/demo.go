package demo

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"time"

	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/publisher"
)

// Config configures [Run]. Its zero value streams simulated quotes, and reports nothing.
type Config struct {
	// Input, unless nil, is published instead of simulated quotes. A later row
	// replaces an earlier one with the same key.
	Input   io.Reader
	Reading ingest.Options
	// Duration is how long the rows stream: 7 s by default.
	Duration time.Duration
	// Listener, unless nil, serves the quote board after the last step, until the
	// context ends. Run closes it.
	Listener net.Listener
	Init     publisher.InitConfig

	// Begin is told what is about to take some time, and Report what came of it.
	Begin  func(what string)
	Report func(Step)
	// Moved is given a table of the latest verified quotes, many times a second while the
	// simulated market streams. It is never called at the same time as Begin or Report.
	Moved func(lines []string)
}

// A Step is one thing that happened. As JSON it is an object of its figures,
// with its name under "step" and its text under "text".
type Step struct {
	Name    string
	Text    string
	Figures map[string]any
}

// MarshalJSON returns the step as one flat object.
func (s Step) MarshalJSON() ([]byte, error) {
	object := map[string]any{"step": s.Name, "text": s.Text}
	maps.Copy(object, s.Figures)
	return json.Marshal(object)
}

type figures = map[string]any

// Run returns nil only if every step did what it should. It works in a temporary
// folder and on a free loopback port, and leaves nothing behind.
func Run(ctx context.Context, c Config) (err error) {
	if c.Listener != nil {
		defer func() { _ = c.Listener.Close() }() // serving it closes it too
	}
	if c.Duration < 0 {
		return errors.New("the duration cannot be negative")
	}
	c.Duration = cmp.Or(c.Duration, 7*time.Second)
	d := &demo{Config: c, latest: make(map[string][]byte)}
	if c.Input == nil {
		d.market = newMarket()
	} else if d.rows, err = readRows(ctx, c.Input, c.Reading); err != nil {
		return err
	}
	if d.dir, err = os.MkdirTemp("", "vouch-demo-"); err != nil {
		return err
	}
	d.ctx, d.abort = context.WithCancelCause(ctx)
	defer func() { err = errors.Join(err, d.stop()) }()

	for _, step := range []struct {
		doing string
		do    func() error
	}{
		{"making keys and starting", d.start},
		{"streaming to two mirrors", d.stream},
		{"reading", d.read},
		{"proving an absence", d.proveAbsence},
		{"wiping a mirror", d.resync},
		{"asking a lying mirror", d.rejectTampering},
	} {
		if c.Begin != nil {
			c.Begin(step.doing)
		}
		if err := step.do(); err != nil {
			return fmt.Errorf("the demo stopped while %s: %w", step.doing, cmp.Or(context.Cause(d.ctx), err))
		}
	}
	if c.Listener == nil {
		return nil
	}
	err = d.serve()
	if ctx.Err() != nil {
		return nil // an interrupt is the usual way to stop serving
	}
	return cmp.Or(context.Cause(d.ctx), err)
}

func (d *demo) report(name string, f figures, format string, v ...any) {
	if d.Report != nil {
		d.Report(Step{name, fmt.Sprintf(format, v...), f})
	}
}

// readRows reads all of the input first, so that a bad file is refused at once.
func readRows(ctx context.Context, input io.Reader, options ingest.Options) (rows []ingest.Row, err error) {
	const limit = 512 << 20
	const rowOverhead = 64
	size := 0
	_, err = ingest.Feed(ctx, input, ingest.FeedConfig{Options: options, Publish: func(_ context.Context, more []ingest.Row) error {
		for _, row := range more {
			size += len(row.Key) + len(row.Value) + rowOverhead
		}
		if size > limit {
			return &ingest.Error{File: options.Name, Cause: "the rows are over the demo's limit of 512 MiB", Hint: "use vouch up and vouch feed"}
		}
		rows = append(rows, more...)
		return nil
	}})
	if err == nil && len(rows) == 0 {
		err = &ingest.Error{File: options.Name, Cause: "there are no rows to publish"}
	}
	return rows, err
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// formatDuration rounds a duration to two or three digits.
func formatDuration(d time.Duration) string {
	ms := milliseconds(d)
	switch {
	case ms >= 1000:
		return fmt.Sprintf("%.1f s", d.Seconds())
	case ms >= 10:
		return fmt.Sprintf("%.0f ms", ms)
	default:
		return fmt.Sprintf("%.1f ms", ms)
	}
}
