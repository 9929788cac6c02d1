package publisher

import (
	"errors"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

func TestWhichWritesAreTakenIn(t *testing.T) {
	issued := time.Unix(1e9, 0)
	now := issued.Add(time.Second)
	const admitted = events.Pending // which checkNewWrite never responds with

	type change func(*arrival)
	logged := func(sequence uint64, hash byte) change {
		return func(a *arrival) {
			a.logged = &events.LastWrite{Sequence: sequence, Hash: [32]byte{hash}, Outcome: events.Outcome{Status: events.Conflict}}
		}
	}
	held := func(sequence uint64, complete bool) change {
		return func(a *arrival) {
			a.held = &request{WriteHeader: events.WriteHeader{Sequence: sequence}, complete: complete}
		}
	}
	deadline := func(t time.Time) change { return func(a *arrival) { a.header.Deadline = t } }
	room := func(bytes int) change { return func(a *arrival) { a.heldBytes = maxHeldBytes - bytes } }
	unlisted := func(a *arrival) { a.writerErr = errors.New("unlisted") }
	adminPending := func(a *arrival) { a.pendingAdminWrites = 1 }
	madeThisMillisecond := func(a *arrival) { a.now = a.header.Created.Add(time.Microsecond) }
	clockInDoubt := func(a *arrival) { a.clockInDoubt = true }
	forgotten := deadline(issued.Add(-events.Remembered - 1))

	// The write has the sequence 5 and the hash 1.
	for _, c := range []struct {
		name    string
		changes []change
		want    events.WriteStatus
	}{
		{"the first of its sender", nil, admitted},
		{"after a logged write", []change{logged(4, 2)}, admitted},
		{"logged", []change{logged(5, 1)}, events.Conflict},
		{"logged, and then all else failed", []change{logged(5, 1), unlisted, forgotten, held(6, true), room(0)}, events.Conflict},
		{"with the number of a logged write", []change{logged(5, 2)}, events.Unknown},
		{"before a logged write, and expired", []change{logged(6, 2), deadline(issued.Add(-1))}, events.Unknown},
		{"with the number of a held write", []change{held(5, false)}, events.Unknown},
		{"before a held write, and unlisted", []change{held(6, true), unlisted}, events.Unknown},
		{"after an abandoned upload", []change{held(4, false)}, admitted},
		{"after an undecided write", []change{held(4, true)}, events.WriteBusy},
		{"too old to be remembered, and unlisted", []change{forgotten, unlisted}, events.Unknown},
		{"just young enough to be remembered", []change{deadline(issued.Add(-events.Remembered))}, events.Expired},
		{"expired by the log", []change{deadline(issued.Add(-1))}, events.Expired},
		{"expired by the log, with no room", []change{deadline(issued.Add(-1)), room(0)}, events.Expired},
		{"expired only by the clock", []change{deadline(issued)}, events.WriteBusy},
		{"at its deadline", []change{deadline(now)}, admitted},
		{"with the farthest deadline", []change{deadline(now.Add(maxDeadline))}, admitted},
		{"with too far a deadline", []change{deadline(now.Add(maxDeadline + 1))}, events.Unknown},
		{"unlisted", []change{unlisted}, events.Refused},
		{"unlisted and expired", []change{unlisted, deadline(issued.Add(-1))}, events.Refused},
		{"unlisted while a listing may be pending", []change{unlisted, adminPending}, events.WriteBusy},
		{"unlisted, as far as a paused leader knows", []change{unlisted, func(a *arrival) { a.mayBeDeposed = true }}, events.WriteBusy},
		{"unlisted, but a listing now would allow it", []change{unlisted, madeThisMillisecond}, events.WriteBusy},
		{"listed while an admin write is pending", []change{adminPending}, admitted},
		{"unlisted, by a clock in doubt", []change{unlisted, clockInDoubt}, events.WriteBusy},
		{"logged, whatever the clock", []change{logged(5, 1), clockInDoubt}, events.Conflict},
		{"that just fits", []change{room(100 + requestOverhead)}, admitted},
		{"that does not fit", []change{room(99 + requestOverhead)}, events.WriteBusy},
	} {
		header := &events.WriteHeader{Sequence: 5, Created: issued, Deadline: now.Add(time.Minute), Size: 100}
		a := arrival{header: header, hash: [32]byte{1}, issued: issued, now: now}
		for _, apply := range c.changes {
			apply(&a)
		}
		v := checkNewWrite(a)
		got := v.outcome.Status
		if v.admitted {
			got = admitted
		}
		if got != c.want {
			t.Errorf("a write %s: got %+v, want %v", c.name, v, c.want)
		}
	}
}
