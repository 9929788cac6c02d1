package ingest

import "context"

// sendBatches passes batches to c.Publish, one call at a time, and returns the
// number of rows that it accepted.
//
// The function next waits for rows, and returns all that have gathered since its
// last call. It returns no rows only when none will come, with the reason if that
// is a failure.
func (c *FeedConfig) sendBatches(ctx context.Context, next func() ([]Row, error)) (published int, err error) {
	for {
		rows, err := next()
		if ctx.Err() != nil {
			return published, ctx.Err()
		}
		if len(rows) == 0 {
			return published, err
		}
		if err := c.Publish(ctx, rows); err != nil {
			return published, err
		}
		published += len(rows)
		c.Counter.stored.Add(int64(len(rows)))
	}
}
