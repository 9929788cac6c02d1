package live

import (
	"math/rand/v2"
	"time"
)

const (
	firstDelay   = 250 * time.Millisecond
	longestDelay = 30 * time.Second
	// steadyConnection is how long a connection must last before the delays start
	// afresh. A server that accepts and then hangs up at once counts as failing.
	steadyConnection = 10 * time.Second
)

// A backoff gives the delays between attempts to connect, which double up to a limit.
type backoff struct{ ceiling time.Duration }

// next returns a random delay, so that feeds which were cut off together do not all
// come back together.
func (b *backoff) next() time.Duration {
	b.ceiling = min(max(2*b.ceiling, firstDelay), longestDelay)
	return b.ceiling/2 + rand.N(b.ceiling/2)
}

func (b *backoff) connectionLasted(d time.Duration) {
	if d >= steadyConnection {
		b.ceiling = 0
	}
}
