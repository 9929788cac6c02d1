package publisher

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/durable"
)

// An epoch is never dated before the one that it follows, and readers refuse an epoch
// from the future. So one epoch signed by a clock that is a year ahead would stop all
// reading for a year. To prevent that, the publisher uses a time only if something
// else bears it out: its own monotonic timers, the broker's clock, or the operator.
//
// The broker's clock can only allow or hold up the use of the publisher's own. It is
// never signed, so a broker that lies about it can do no more than deny service.

// maxClockLeap is how far the clock may be ahead of what bears it out.
const maxClockLeap = 5 * time.Minute

var errClockLeapt = errors.New("the publisher is paused, because its clock has leapt ahead")

// bearsOut reports whether another source of time shows that now is not far ahead.
func bearsOut(other, now time.Time) bool { return now.Sub(other) <= maxClockLeap }

// confirms reports whether the operator's confirmation covers now. It covers only the
// times near its own, so one that is left lying about cannot excuse another leap.
func confirms(confirmed, now time.Time) bool { return now.Sub(confirmed).Abs() <= maxClockLeap }

// A timer tells what the time would be if the clock had neither been set nor slept
// since it was last trusted. Small steps of the clock do not move it, so they add up.
type timer struct {
	mu      sync.Mutex
	trusted time.Time // by the wall clock
	since   time.Time // the same moment, by the monotonic clock
}

func (t *timer) read() time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.trusted.Add(time.Since(t.since))
}

// advanceTo moves the timer forward to a time that has been borne out or signed.
func (t *timer) advanceTo(trusted time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.since.IsZero() || trusted.After(t.trusted.Add(time.Since(t.since))) {
		t.trusted = trusted.Round(0)
		t.since = time.Now()
	}
}

// readClock returns the time with which to date what follows state, and whether the
// publisher's own timer bears it out. The time is never before the state's, because
// the log's memory of writes expires by that.
func (p *generation) readClock(state *eventlog.State) (now time.Time, steady bool) {
	now = p.config.Now().Round(0)
	if !now.After(state.Basis.Issued) {
		return state.Basis.Issued, true
	}
	return now, bearsOut(p.timer.read(), now)
}

// checkedTime is like readClock, but turns to the operator's confirmation and the
// broker's clock if the timer does not bear the time out. That is the case after a
// sleep, a large correction or a long stop, as well as when the clock is wrong.
func (p *generation) checkedTime(ctx context.Context, state *eventlog.State) (time.Time, error) {
	now, steady := p.readClock(state)
	if !steady {
		if err := p.checkLeap(ctx, now); err != nil {
			return time.Time{}, err
		}
		p.timer.advanceTo(now)
	}
	p.metrics.clockPaused.Set(0)
	return now, nil
}

func (p *generation) checkLeap(ctx context.Context, now time.Time) error {
	path := filepath.Join(p.config.Dir, clockFile)
	if confirms(readConfirmation(path), now) {
		p.config.Logger.Warn("the operator has confirmed the clock", "time", now.UTC())
		_ = os.Remove(path) // if it stays, it soon covers no time that is still to come
		return nil
	}
	// A paused publisher comes here often, and asking may cost the broker a consumer.
	if time.Since(p.brokerAskedAt) > time.Second {
		brokerTime, err := p.stream.BrokerTime(ctx)
		if err != nil {
			return fmt.Errorf("checking the clock against the broker's: %w", err)
		}
		p.brokerTime = brokerTime
		p.brokerAskedAt = time.Now()
	}
	if bearsOut(p.brokerTime, now) {
		return nil
	}
	p.metrics.clockPaused.Set(1)
	return fmt.Errorf("%w: it is %s ahead of the broker's; correct it or, if it is right, confirm it with publisher.ConfirmClock",
		errClockLeapt, now.Sub(p.brokerTime).Round(time.Minute))
}

// clockFile holds a [confirmation], in the publisher's folder.
const clockFile = "clock-confirmed.json"

type confirmation struct {
	Version int       `json:"version"`
	Time    time.Time `json:"time"`
}

// ConfirmClock tells the publisher on dir that now is the right time. A publisher
// pauses when its clock is more than five minutes ahead of both its own timers and
// the broker's clock. It goes on if its clock is within five minutes of now, whether
// it is running or is started within that time.
//
// Take care: readers refuse all answers until their own clocks reach a time that the
// publisher has signed.
func ConfirmClock(dir string, now time.Time) error {
	if err := checkIsPublisherDir(dir); err != nil {
		return err
	}
	data, err := json.Marshal(confirmation{Version: 1, Time: now.UTC()})
	if err != nil {
		return err
	}
	// Anyone may read it, since the operator may be another user than the publisher.
	return durable.Replace(filepath.Join(dir, clockFile), data, 0o644)
}

// readConfirmation returns the zero time if there is no readable confirmation.
func readConfirmation(path string) time.Time {
	var c confirmation
	data, err := os.ReadFile(path)
	if err != nil || json.Unmarshal(data, &c) != nil || c.Version != 1 {
		return time.Time{}
	}
	return c.Time
}
