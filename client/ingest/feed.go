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

// FeedConfig says how to read a stream and where its rows go.
type FeedConfig struct {
	Options
	// Rate is the most rows to read in a second; 0 is unlimited.
	Rate float64
	// Publish gets the rows in order, one call at a time, and may keep them. A
	// key can occur twice in one call: the later row replaces the earlier.
	// Publish should return when its context ends.
	Publish func(ctx context.Context, rows []Row) error
	// Start, if not nil, takes the place of Publish, and lets several batches be under way.
	// It sends rows, and returns when it is ready for more. Its result, wait, is called
	// from another goroutine, and returns once those rows are stored or have failed.
	// client.WriteSeries works in this way.
	Start func(ctx context.Context, rows []Row) (wait func() error, err error)
	// Counter, if not nil, is kept up to date while the feed runs.
	Counter *Counter
}

// Feed streams the rows of r to c.Publish, until r ends, a
// row is refused, Publish fails or ctx ends. It returns the number of rows that
// Publish accepted. The good rows before a bad one are published.
//
// Its memory is constant, except that c.Time keeps a time for each key, and c.Merge
// a value.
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
	return c.run(ctx, func(ctx context.Context, t *tally, emit func(entry) error) error {
		_, sized := fileSize(r)
		raw := bufio.NewReaderSize(cancellable{ctx, r}, chunkSize)
		packing, err := findPacking(raw)
		if err != nil {
			return err
		}
		text, err := packing.unpack(raw, &c.Options, maxLoad)
		if err != nil {
			return err
		}
		live := !sized && packing != packedZip
		return readRows(cancellable{ctx, text}, &c.Options, t, live, emit)
	})
}

// run joins the stages of a feed. In a goroutine of its own, read passes rows to a
// queue. They are taken from there in batches, ordered and merged, and sent.
func (c *FeedConfig) run(ctx context.Context, read func(context.Context, *tally, func(entry) error) error) (published int, err error) {
	if c.Publish == nil && c.Start == nil {
		return 0, errors.New("ingest: FeedConfig.Publish is nil")
	}
	if c.Rate < 0 || math.IsNaN(c.Rate) {
		return 0, c.withFileName(refuse(0, "", "ingest.FeedConfig.Rate must be 0 or more rows a second, not %v", c.Rate))
	}
	if err := c.check(); err != nil {
		return 0, c.withFileName(err)
	}
	c.LastWins = true
	if c.Counter == nil {
		c.Counter = new(Counter)
	}
	if c.Note != nil {
		var mute func()
		c.Note, mute = withMute(c.Note)
		defer mute()
	}

	reading, stop := context.WithCancel(ctx)
	defer stop()
	q := newQueue()
	defer q.abandon()
	defer context.AfterFunc(ctx, q.abandon)()
	t := &tally{o: &c.Options, counter: c.Counter}
	batches := batcher{queue: q, combiner: newCombiner(&c.Options, t)}
	go func() { q.finish(read(reading, t, limitRate(reading, c.Rate, q.put))) }()

	return c.sendBatches(ctx, func() ([]Row, error) {
		rows, err := batches.next()
		if err != nil {
			return nil, c.withFileName(err)
		}
		return rows, nil
	}, q.abandon)
}

// A batcher makes the batches of a feed out of what has gathered in its queue.
type batcher struct {
	queue    *queue
	combiner *combiner
	taken    []entry // from the queue, and in no batch yet
	err      error   // what ends the feed, once the rows before it are out
}

// next waits for rows. It returns none only when none will come.
func (b *batcher) next() ([]Row, error) {
	for b.err == nil {
		if len(b.taken) == 0 {
			var err error
			if b.taken, err = b.queue.take(); len(b.taken) == 0 {
				return nil, err
			}
			if b.combiner.isNeeded() {
				b.err = b.combiner.fetchStored(b.taken)
			}
		}
		if rows := b.combineTaken(); len(rows) > 0 {
			return rows, nil
		}
	}
	return nil, b.err
}

// combineTaken stops at the size of a batch, since merging makes rows larger.
func (b *batcher) combineTaken() []Row {
	rows := make([]Row, 0, len(b.taken))
	for size := 0; len(b.taken) > 0 && size < maxBatchBytes && b.err == nil; {
		e := b.taken[0]
		b.taken = b.taken[1:]
		order := unordered
		if b.combiner.isNeeded() {
			order, b.err = b.combiner.apply(&e)
		}
		if order != late && b.err == nil {
			rows = append(rows, e.Row)
			size += len(e.Key) + len(e.Value)
		}
	}
	return rows
}

// limitRate returns put, slowed to at most perSecond calls a second unless that is 0.
func limitRate(ctx context.Context, perSecond float64, put func(entry) error) func(entry) error {
	if perSecond == 0 || math.IsInf(perSecond, 1) {
		return put
	}
	// A burst of 20 ms makes up for timers that fire late.
	limiter := rate.NewLimiter(rate.Limit(perSecond), int(min(max(perSecond/50, 1), maxBatchRows)))
	return func(e entry) error {
		// Limiter.Wait would fail ahead of a deadline, before ctx has ended.
		if delay := limiter.Reserve().Delay(); delay > 0 {
			select {
			case <-time.After(delay):
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return put(e)
	}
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
