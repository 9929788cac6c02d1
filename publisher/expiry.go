package publisher

import (
	"slices"
	"strings"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// A key with a time to live is deleted by an ordinary batch. Every batch deletes keys
// that are due, and when no write starts a batch in time, a sweep does: a batch without
// writes. Many keys that are due at once are spread over many epochs, because a mirror
// serves an epoch only once it has rebuilt it, and meanwhile its last one grows old.
const (
	// sweepPause is how long after the last epoch a sweep may start.
	sweepPause = 100 * time.Millisecond
	// expiriesPerSweep is the most keys that a sweep deletes.
	expiriesPerSweep = 1000
)

// expiryLimit returns how many keys a batch may expire. One for each key that it writes
// lets expiry keep up with any rate of writing. The rest grow with the pause since the
// last epoch, so that a backlog does not hold up a busy feed.
func expiryLimit(written int, pause time.Duration) int {
	return written + max(int(expiriesPerSweep*min(pause, sweepPause)/sweepPause), 1)
}

// untilSweep returns how long it is until a sweep should follow state. It reports false
// if no key has a deadline.
func untilSweep(state *eventlog.State, now time.Time) (time.Duration, bool) {
	for soonest := range state.Deadlines().Soonest() {
		return max(time.UnixMilli(soonest.Due).Sub(now), state.Basis.Issued.Add(sweepPause).Sub(now), 0), true
	}
	return 0, false
}

// deadline returns when the key at a position is due, or 0.
func (o *overlay) deadline(position string) int64 {
	if due, changed := o.deadlines[position]; changed {
		return due
	}
	return o.state.Deadlines().Get(position)
}

// setTTL gives a key a time to live from now or, for 0, takes its deadline away.
func (o *overlay) setTTL(position string, ttl time.Duration) {
	var due int64
	if ttl > 0 {
		due = o.now.Add(ttl).UnixMilli()
	}
	if due == o.state.Deadlines().Get(position) {
		delete(o.deadlines, position)
		return
	}
	if o.deadlines == nil {
		o.deadlines = make(map[string]int64)
	}
	o.deadlines[position] = due
}

// remove deletes a key together with its deadline.
func (o *overlay) remove(position string) {
	o.set(tree.Write{Key: position, Delete: true})
	o.setTTL(position, 0)
}

// expireIfDue deletes a key if its deadline has come, and reports whether it did.
func (o *overlay) expireIfDue(position string) bool {
	due := o.deadline(position)
	if due == 0 || due > o.now.UnixMilli() {
		return false
	}
	o.remove(position)
	o.expired++
	return true
}

// expireDue deletes the keys that have been due the longest, as many as a batch may.
func (o *overlay) expireDue() {
	limit := expiryLimit(len(o.writes), o.now.Sub(o.state.Basis.Issued))
	for deadline := range o.state.Deadlines().Soonest() {
		if deadline.Due > o.now.UnixMilli() || limit == 0 {
			return
		}
		if o.expireIfDue(deadline.Position) {
			limit--
		}
	}
}

// changedDeadlines returns the overlay's changes to the deadlines, in order of position.
func (o *overlay) changedDeadlines() (changed []events.Deadline) {
	for position, due := range o.deadlines {
		changed = append(changed, events.Deadline{Position: position, Due: due})
	}
	slices.SortFunc(changed, func(a, b events.Deadline) int { return strings.Compare(a.Position, b.Position) })
	return changed
}
