package ingest

import (
	"bufio"
	"context"
	"errors"
	"io"
	"math"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	maxBatchRows  = 20000
	maxBatchBytes = 4 << 20
)

// FeedConfig says how to read a stream and where its rows go.
type FeedConfig struct {
	Options
	// Rate is the most rows to read in a second; 0 is unlimited.
	Rate float64
	// Publish gets the rows in order, one call at a time, and may keep them. A
	// key can occur twice in one call: the later row replaces the earlier.
	// Publish should return when its context ends.
	Publish func(ctx context.Context, rows []Row) error
	// Counter, if not nil, is kept up to date while the feed runs.
	Counter *Counter
}

// Feed streams the rows of r to c.Publish, in constant memory, until r ends, a
// row is refused, Publish fails or ctx ends. It returns the number of rows that
// Publish accepted. The good rows before a bad one are published.
//
// Reading goes on during a call of Publish, and the next call gets what has
// gathered meanwhile, up to about 4 MiB or 20,000 rows.
//
// A regular file, known by its Stat method, or a reader with a Len method is
// read just as Load reads it. Any other reader may pause for ever, so its
// encoding, separator and header are judged from what has arrived with its
// first row.
//
// Feed does not wait for a blocked Read. That call is left behind in a
// goroutine, which ends when it returns: close r to release it.
func Feed(ctx context.Context, r io.Reader, c FeedConfig) (published int, err error) {
	if c.Publish == nil {
		return 0, errors.New("ingest: FeedConfig.Publish is nil")
	}
	if c.Rate < 0 || math.IsNaN(c.Rate) {
		return 0, c.withFileName(refuse(0, "", "ingest.FeedConfig.Rate must be 0 or more rows a second, not %v", c.Rate))
	}
	if err := c.check(); err != nil {
		return 0, c.withFileName(err)
	}

	if c.Counter == nil {
		c.Counter = new(Counter)
	}

	reading, stop := context.WithCancel(ctx)
	defer stop()
	q := newQueue()
	defer q.abandon()
	defer context.AfterFunc(ctx, q.abandon)()
	if c.Note != nil {
		var mute func()
		c.Note, mute = withMute(c.Note)
		defer mute()
	}
	go func() { q.finish(c.read(reading, r, q)) }()

	for {
		rows, err := q.take()
		switch {
		case ctx.Err() != nil:
			return published, ctx.Err()
		case len(rows) == 0 && err != nil:
			return published, c.withFileName(err)
		case len(rows) == 0:
			return published, nil
		}
		if err := c.Publish(ctx, rows); err != nil {
			return published, err
		}
		published += len(rows)
		c.Counter.stored.Add(int64(len(rows)))
	}
}

func (c *FeedConfig) read(ctx context.Context, r io.Reader, q *queue) error {
	_, whole := fileSize(r)
	raw := bufio.NewReaderSize(cancellable{ctx, r}, chunkSize)
	zipped, err := isGzip(raw)
	if err != nil {
		return err
	}
	r = raw
	if zipped {
		r = newGunzip(raw)
	}
	put := func(row Row) error {
		c.Counter.read.Add(1)
		return q.put(row)
	}
	if c.Rate == 0 || math.IsInf(c.Rate, 1) {
		return readRows(r, &c.Options, !whole, put)
	}
	// A burst of 20 ms makes up for timers that fire late.
	limiter := rate.NewLimiter(rate.Limit(c.Rate), int(min(max(c.Rate/50, 1), maxBatchRows)))
	return readRows(r, &c.Options, !whole, func(row Row) error {
		// Limiter.Wait would fail ahead of a deadline, before ctx has ended.
		if delay := limiter.Reserve().Delay(); delay > 0 {
			select {
			case <-time.After(delay):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return put(row)
	})
}

// cancellable stops a reader that is busy with input that yields no rows.
type cancellable struct {
	ctx context.Context
	r   io.Reader
}

func (c cancellable) Read(p []byte) (int, error) {
	if err := c.ctx.Err(); err != nil {
		return 0, err
	}
	return c.r.Read(p)
}

// withMute guards a callback from the reading goroutine, which can outlive Feed.
func withMute(note func(string)) (guarded func(string), mute func()) {
	var mu sync.Mutex
	guarded = func(s string) {
		mu.Lock()
		defer mu.Unlock()
		if note != nil {
			note(s)
		}
	}
	return guarded, func() {
		mu.Lock()
		defer mu.Unlock()
		note = nil
	}
}

// A queue gathers the next batch. A channel could bound its rows, but not its
// bytes.
type queue struct {
	mu        sync.Mutex
	changed   sync.Cond
	rows      []Row
	bytes     int
	finished  bool
	err       error // why the reader finished
	abandoned bool
}

func newQueue() *queue {
	q := &queue{}
	q.changed.L = &q.mu
	return q
}

// put waits while the batch is full.
func (q *queue) put(row Row) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	for !q.abandoned && (len(q.rows) >= maxBatchRows || q.bytes >= maxBatchBytes) {
		q.changed.Wait()
	}
	if q.abandoned {
		return context.Canceled
	}
	q.rows = append(q.rows, row)
	q.bytes += len(row.Key) + len(row.Value)
	q.changed.Broadcast()
	return nil
}

// take waits for rows. It returns none only when none will come.
func (q *queue) take() ([]Row, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.rows) == 0 && !q.finished && !q.abandoned {
		q.changed.Wait()
	}
	rows := q.rows
	q.rows = nil
	q.bytes = 0
	q.changed.Broadcast()
	return rows, q.err
}

func (q *queue) finish(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.finished = true
	q.err = err
	q.changed.Broadcast()
}

func (q *queue) abandon() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.abandoned = true
	q.changed.Broadcast()
}
