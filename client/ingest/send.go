package ingest

import (
	"cmp"
	"context"
)

// maxBatchesUnderWay bounds the batches that have been started and not yet waited for.
const maxBatchesUnderWay = 64

// A startedBatch is a number of rows on their way, and what waits for their outcome.
type startedBatch struct {
	rows int
	wait func() error
}

// sendBatches passes on batches until there are no more or one fails. It waits for all
// that are under way, and returns the number of rows that were accepted.
//
// The function next waits for rows, and returns all that have gathered since its
// last call. It returns no rows only when none will come, with the reason if that
// is a failure. The function interrupt makes next return.
func (c *FeedConfig) sendBatches(ctx context.Context, next func() ([]Row, error), interrupt func()) (published int, err error) {
	started := make(chan startedBatch, maxBatchesUnderWay)
	failure := make(chan error, 1)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		var first error
		for batch := range started {
			if err := batch.wait(); err != nil {
				first = cmp.Or(first, err)
				cancel()
				interrupt()
				continue
			}
			published += batch.rows
			c.Counter.stored.Add(int64(batch.rows))
		}
		failure <- first
	}()
	err = c.startBatches(ctx, next, started)
	close(started)
	if failed := <-failure; failed != nil {
		err = failed
	}
	return published, err
}

func (c *FeedConfig) startBatches(ctx context.Context, next func() ([]Row, error), started chan<- startedBatch) error {
	for {
		rows, err := next()
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if len(rows) == 0 {
			return err
		}
		wait, err := c.start(ctx, rows)
		if err != nil {
			return err
		}
		started <- startedBatch{len(rows), wait}
	}
}

// start calls Start or, if there is none, Publish.
func (c *FeedConfig) start(ctx context.Context, rows []Row) (wait func() error, err error) {
	if c.Start != nil {
		return c.Start(ctx, rows)
	}
	return func() error { return nil }, c.Publish(ctx, rows)
}
