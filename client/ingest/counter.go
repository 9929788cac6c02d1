package ingest

import (
	"fmt"
	"sync/atomic"
)

// Counts says what has become of the input so far.
type Counts struct {
	// Read counts the rows and the messages that hold no row, such as heartbeats.
	Read int
	// Skipped counts those of them that were left out: messages that hold no row,
	// incomplete rows and late rows.
	Skipped int
	// Stored counts the rows that [FeedConfig.Publish] has accepted. The rest of
	// those read are on their way.
	Stored int
}

func (c Counts) String() string {
	return fmt.Sprintf("rows read: %d, skipped: %d, stored: %d", c.Read, c.Skipped, c.Stored)
}

// A Counter follows the progress of a feed. Its zero value is ready for use.
type Counter struct {
	read, skipped, stored atomic.Int64
}

// Counts may be called at any time, from any goroutine.
func (c *Counter) Counts() Counts {
	// A row is counted as read first, so this order keeps Read the largest.
	stored := c.stored.Load()
	skipped := c.skipped.Load()
	return Counts{Read: int(c.read.Load()), Skipped: int(skipped), Stored: int(stored)}
}
