package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/internal/bench"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/publisher"
)

// A userKind says what a user of the market does.
type userKind string

const (
	feeder    userKind = "feeder"
	watchers  userKind = "watchers"
	getter    userKind = "getter"
	kvFeeder  userKind = "KV feeder"
	kvWatcher userKind = "KV watchers"
)

// A user is a child process that uses the market. It writes a line once it is ready, and
// reads the time at which the first tick is due. It reads another line when the run is
// over, and then writes its report.
type user struct {
	Kind       userKind
	Schedule   schedule
	Watchers   int
	Everything bool // each watcher watches all symbols

	dir, url string
	start    atomic.Pointer[time.Time]
}

// A report returns what a user has found. It is called when the run is over.
type report func() (any, error)

func (u *user) run(ctx context.Context, in io.Reader, out io.Writer) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	prepare := map[userKind]func(context.Context) (begin func() report, err error){
		feeder: u.prepareFeed, watchers: u.prepareWatchers, getter: u.prepareGets,
		kvFeeder: u.prepareKVFeed, kvWatcher: u.prepareKVWatchers,
	}[u.Kind]
	begin, err := prepare(ctx)
	if err != nil {
		return fmt.Errorf("%s: %w", u.Kind, err)
	}
	orders := json.NewDecoder(in)
	reports := json.NewEncoder(out)
	start := new(time.Time)
	if err := errors.Join(reports.Encode(usage{}), orders.Decode(start)); err != nil {
		return err
	}
	u.start.Store(start)
	finish := begin()
	if err := orders.Decode(new(time.Time)); err != nil {
		return err
	}
	found, err := finish()
	if err != nil {
		return fmt.Errorf("%s: %w", u.Kind, err)
	}
	return reports.Encode(found)
}

// plan returns the schedule, once the run has begun.
func (u *user) plan() schedule {
	s := u.Schedule
	s.Start = *u.start.Load()
	return s
}

// newClient returns a client with the default settings, on a connection of its own. The
// end of the process closes it.
func (u *user) newClient() (*client.Client, error) {
	var c client.Config
	var trustErr, keyErr, connErr error
	c.Trust, trustErr = os.ReadFile(filepath.Join(u.dir, publisher.TrustFile))
	c.WriterKey, keyErr = os.ReadFile(filepath.Join(u.dir, publisher.WriterKeyFile))
	c.Conn, connErr = nats.Connect(u.url)
	if err := errors.Join(trustErr, keyErr, connErr); err != nil {
		return nil, err
	}
	return client.New(c)
}

// inBackground starts work, and returns a function that waits for its result.
func inBackground(work func() (any, error)) report {
	var group errgroup.Group
	var found any
	group.Go(func() (err error) {
		found, err = work()
		return err
	})
	return func() (any, error) {
		err := group.Wait()
		return found, err
	}
}

// eachDue calls send for each tick when it is due, and then flush for all that were due together.
func (s schedule) eachDue(ctx context.Context, send func(tick int) error, flush func() error) error {
	for tick := 0; tick < s.Ticks; {
		if !bus.Sleep(ctx, time.Until(s.due(tick))) {
			return ctx.Err()
		}
		for now := time.Now(); tick < s.Ticks && !s.due(tick).After(now); tick++ {
			if err := send(tick); err != nil {
				return err
			}
		}
		if err := flush(); err != nil {
			return err
		}
	}
	return nil
}

// prepareFeed does what the command feed does with lines from a pipe.
func (u *user) prepareFeed(ctx context.Context) (func() report, error) {
	c, err := u.newClient()
	return func() report {
		return inBackground(func() (any, error) { return u.feed(ctx, c) })
	}, err
}

func (u *user) feed(ctx context.Context, c *client.Client) (feedReport, error) {
	s := u.plan()
	pipeOut, pipeIn, err := os.Pipe()
	if err != nil {
		return feedReport{}, err
	}
	go func() {
		lines := bufio.NewWriter(pipeIn)
		_, _ = lines.WriteString("symbol,price\n")
		// A failure shows as a feed that is too short.
		_ = s.eachDue(ctx, func(tick int) error {
			_, err := fmt.Fprintf(lines, "%s,%s\n", s.symbol(tick), tickValue(tick))
			return err
		}, lines.Flush)
		_ = pipeIn.Close()
	}()

	type slot struct {
		epoch  uint64
		symbol string
	}
	lastTicks := make(map[slot]int)
	series := c.NewWriteSeries()
	rowsFed, err := ingest.Feed(ctx, struct{ io.Reader }{pipeOut}, ingest.FeedConfig{
		Options: ingest.Options{Value: "price"},
		Start: func(ctx context.Context, rows []ingest.Row) (func() error, error) {
			changes := make([]client.Change, len(rows))
			for i, row := range rows {
				changes[i] = client.Change{Key: row.Key, Value: row.Value}
			}
			wait, err := series.Start(ctx, client.Write{Changes: changes})
			return func() error {
				epoch, err := wait()
				for _, change := range changes {
					lastTicks[slot{epoch, change.Key}], _ = tickOf(change.Value)
				}
				return err
			}, err
		},
	})
	if err == nil && rowsFed != s.Ticks {
		err = fmt.Errorf("%d of %d ticks were fed", rowsFed, s.Ticks)
	}
	r := feedReport{Behind: time.Since(s.due(s.Ticks - 1))}
	for _, tick := range lastTicks {
		r.Stored = append(r.Stored, tick)
	}
	return r, err
}

// A watchLog collects a watchReport from many watchers.
type watchLog struct {
	mu     sync.Mutex
	report watchReport
}

func newWatchLog(watchers int) *watchLog {
	return &watchLog{report: watchReport{Seen: make([][]int, watchers)}}
}

func (l *watchLog) update(change func(*watchReport)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change(&l.report)
}

// saw notes that a watcher has a value, which the broker or publisher dated at stored.
func (l *watchLog) saw(u *user, watcher int, value []byte, stored time.Time) {
	tick, ok := tickOf(value)
	if !ok {
		return
	}
	due := u.plan().due(tick)
	delay := time.Since(due)
	l.update(func(r *watchReport) {
		r.Seen[watcher] = append(r.Seen[watcher], tick)
		r.DelaysMs = append(r.DelaysMs, 1e3*delay.Seconds())
		r.QueuedMs += 1e3 * stored.Sub(due).Seconds()
	})
}

func (l *watchLog) begin() report {
	return func() (any, error) {
		l.mu.Lock() // and it stays locked, so that the report changes no more
		return l.report, nil
	}
}

// prepareWatchers returns once each watcher has its first state.
func (u *user) prepareWatchers(ctx context.Context) (func() report, error) {
	log := newWatchLog(u.Watchers)
	var starting errgroup.Group
	starting.SetLimit(4)
	for i := range u.Watchers {
		starting.Go(func() error {
			c, err := u.newClient()
			if err != nil {
				return err
			}
			first := make(chan error, 1)
			go u.watch(ctx, c, i, log, first)
			return <-first
		})
	}
	return log.begin, starting.Wait()
}

func (u *user) watch(ctx context.Context, c *client.Client, i int, log *watchLog, first chan<- error) {
	options := client.WatchOptions{Every: true}
	if !u.Everything {
		options.Keys = u.Schedule.watchlist(i)
	}
	var once sync.Once
	for event, err := range c.WatchEvents(ctx, options) {
		if err != nil || event.Kind == client.Synced {
			once.Do(func() { first <- err })
		}
		switch {
		case err != nil:
			log.update(func(r *watchReport) { r.Lapses++ })
		case event.Kind == client.Gap:
			log.update(func(r *watchReport) { r.Gaps++ })
		case event.Kind == client.Changed:
			// The publisher rounds its times down to a millisecond.
			log.saw(u, i, event.Value, event.Updated.Add(time.Millisecond/2))
		}
	}
}

// prepareGets keeps 64 verified reads of random symbols under way, and reports how many a second succeed.
func (u *user) prepareGets(ctx context.Context) (func() report, error) {
	c, err := u.newClient()
	return func() report {
		return inBackground(func() (any, error) {
			s := u.plan()
			end := s.due(s.Ticks)
			var asked, verified atomic.Int64
			var getting sync.WaitGroup
			bus.Sleep(ctx, time.Until(s.Start))
			for range inFlight {
				getting.Go(func() {
					for time.Now().Before(end) && ctx.Err() == nil {
						if _, err := c.Get(ctx, bench.Key(int(asked.Add(1))%s.Symbols)); err == nil {
							verified.Add(1)
						}
					}
				})
			}
			getting.Wait()
			return float64(verified.Load()) / time.Since(s.Start).Seconds(), nil
		})
	}, err
}
