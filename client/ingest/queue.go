package ingest

import (
	"context"
	"sync"
)

const (
	maxBatchRows  = 20000
	maxBatchBytes = 4 << 20
)

// A queue gathers the next batch. A channel could bound its rows, but not its
// bytes.
type queue struct {
	mu        sync.Mutex
	changed   sync.Cond
	rows      []entry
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
func (q *queue) put(row entry) error {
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
func (q *queue) take() ([]entry, error) {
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
