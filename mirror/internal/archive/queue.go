package archive

import "sync"

// Bounds on the steps that wait to be recorded. Each holds on to a tree.
const (
	maxQueuedSteps = 8192
	maxQueuedBytes = 64 << 20 // of the epochs' bodies
)

// A stepQueue takes steps from the mirror, which must never wait for the disk. When it is
// full it drops its oldest, and the recorder gets those from the log.
type stepQueue struct {
	mu    sync.Mutex
	steps []*step
	bytes int
}

func (q *stepQueue) add(s *step) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.steps = append(q.steps, s)
	q.bytes += s.bodySize
	for len(q.steps) > maxQueuedSteps || q.bytes-q.steps[0].bodySize-s.bodySize > maxQueuedBytes {
		q.bytes -= q.steps[0].bodySize
		q.steps[0] = nil
		q.steps = q.steps[1:]
	}
}

func (q *stepQueue) takeAll() []*step {
	q.mu.Lock()
	defer q.mu.Unlock()
	steps := q.steps
	q.steps = nil
	q.bytes = 0
	return steps
}

func (q *stepQueue) isEmpty() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.steps) == 0
}
