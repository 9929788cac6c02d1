package events

import (
	"fmt"
	"math"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
)

// MaxTTL is the longest time to live: 36,500 days.
const MaxTTL = 36500 * 24 * time.Hour

// A Deadline says when the publisher is to delete a key.
type Deadline struct {
	Position string
	// Due is in milliseconds since 1970. In an epoch's body, 0 says that the key no longer
	// has a deadline.
	Due int64
}

func (c *Change) checkTTL() error {
	switch {
	case c.TTL == 0:
		return nil
	case c.Delete:
		return fmt.Errorf("the deletion of %.40q has a time to live; only a put can have one", c.Key)
	case c.TTL < time.Millisecond || c.TTL > MaxTTL:
		return fmt.Errorf("the time to live of %.40q is %v; it must be from 1ms to 100 years", c.Key, c.TTL)
	}
	return nil
}

func (d *decoder) ttl() time.Duration {
	milliseconds := d.uint()
	if !d.require(milliseconds > 0 && milliseconds <= uint64(MaxTTL.Milliseconds())) {
		return 0
	}
	return time.Duration(milliseconds) * time.Millisecond
}

func (e *encoder) deadlines(deadlines []Deadline) {
	e.array(len(deadlines))
	for _, deadline := range deadlines {
		e.array(2)
		e.string(deadline.Position)
		e.uint(uint64(deadline.Due))
	}
}

func (d *decoder) deadlines() (deadlines []Deadline) {
	for n := d.array(math.MaxInt); n > 0 && d.err == nil; n-- {
		d.tuple(2)
		deadline := Deadline{Position: d.string(proof.MaxKey), Due: int64(d.uint())}
		d.require(deadline.Position != "")
		deadlines = append(deadlines, deadline)
	}
	return deadlines
}
