package client

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vouch/vouch/events"
)

// ErrValueTooOld says that a value is verified and current, but was last written longer
// ago than [Config.MaxValueAge] allows. It comes with results that are marked TooOld.
var ErrValueTooOld = errors.New("value too old")

// A valueAge is the greatest age of a value that a reader accepts, or 0 for any.
type valueAge time.Duration

// endFor returns the moment from which a value is too old.
func (a valueAge) endFor(updated time.Time) time.Time { return updated.Add(time.Duration(a)) }

// check takes the value out of a result if it is too old, and then returns an error.
func (a valueAge) check(r *Result, now time.Time) error {
	if a == 0 || !r.Present || now.Before(a.endFor(r.Updated)) {
		return nil
	}
	r.TooOld = true
	r.Value = nil
	return fmt.Errorf("%w: %.100q was last written at %s, and the limit on its age is %v",
		ErrValueTooOld, r.Key, events.FormatTime(r.Updated), time.Duration(a))
}

// checkValueAge judges a result by the client's own limit and clock.
func (c *Client) checkValueAge(r *Result) error {
	return valueAge(c.config.MaxValueAge).check(r, c.config.Now())
}

// checkValueAges judges each result of a verified answer, and names the first that is too old.
func (c *Client) checkValueAges(answer *Answer, err error) (*Answer, error) {
	if err != nil {
		return nil, err
	}
	for i := range answer.Results {
		tooOld := c.checkValueAge(&answer.Results[i])
		if err == nil {
			err = tooOld
		}
	}
	return answer, err
}

// An agingValues holds the values that a watch has given its caller, until they are
// replaced or grow too old. It reads no clock.
type agingValues struct {
	limit valueAge
	shown map[string]Result // by key, and without their values
	// checkAt is when to look for old values, or zero if none is shown.
	checkAt time.Time
}

// agingInterval is the least time between two searches of all the values.
const agingInterval = 50 * time.Millisecond

// show judges a change that is about to go to the caller, and remembers its value's time.
func (v *agingValues) show(r *Result, now time.Time) error {
	err := v.limit.check(r, now)
	if v.limit == 0 || !r.Present || err != nil {
		delete(v.shown, r.Key)
		return err
	}
	if v.shown == nil {
		v.shown = make(map[string]Result)
	}
	remembered := *r
	remembered.Value = nil
	v.shown[r.Key] = remembered
	v.checkBy(v.limit.endFor(r.Updated))
	return nil
}

func (v *agingValues) checkBy(t time.Time) {
	if v.checkAt.IsZero() || t.Before(v.checkAt) {
		v.checkAt = t
	}
}

// untilCheck returns how long it is until a value may be too old, but at most longest.
func (v *agingValues) untilCheck(now time.Time, longest time.Duration) time.Duration {
	if v.checkAt.IsZero() {
		return longest
	}
	return min(v.checkAt.Sub(now), longest)
}

// takeOld forgets the values that have grown too old, and returns them in order of key.
func (v *agingValues) takeOld(now time.Time) (old []Result) {
	if v.checkAt.IsZero() || now.Before(v.checkAt) {
		return nil
	}
	v.checkAt = time.Time{}
	for key, r := range v.shown {
		end := v.limit.endFor(r.Updated)
		if now.Before(end) {
			v.checkBy(now.Add(max(end.Sub(now), agingInterval)))
			continue
		}
		old = append(old, r)
		delete(v.shown, key)
	}
	slices.SortFunc(old, func(a, b Result) int { return strings.Compare(a.Key, b.Key) })
	return old
}
