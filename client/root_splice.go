package client

import (
	"errors"
	"maps"
	"slices"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/internal/changes"
)

// A shownState is what the caller was last told of a key that is present.
type shownState struct {
	state  changes.State
	params *proof.Params // of the generation whose hash of the value that has
	tooOld bool
}

// matches reports whether a result tells the caller nothing new. The zero shownState is an absence.
func (s shownState) matches(r Result) bool {
	if s.params == nil || !r.Present {
		return s.params == nil && !r.Present
	}
	if r.TooOld { // Its value is withheld.
		return s.tooOld && s.state.Updated == r.Updated.UnixMilli()
	}
	return !s.tooOld && s.state == changes.PresentState(s.params, r.Value, r.Updated.UnixMilli())
}

// A watchItem is what a watch yields. An event has an error only if its value is too old.
type watchItem struct {
	WatchEvent
	err error
}

// A watchSplicer joins the events of several watches into those of one. It does no I/O.
type watchSplicer struct {
	every  bool
	params *proof.Params // of the current watch's generation
	// catchingUp says that the watch began after a past moment, and has not reached the present.
	// Until then, shown lacks the keys that have not changed.
	catchingUp bool

	shown  map[string]shownState
	last   Result // the date of the latest event given to the caller; zero before the first
	lapsed bool   // the caller has been told that there is no fresh proof

	// While a later watch gives its first state, that is held back here.
	restarting bool
	reason     string
	state      []watchItem
}

// caughtUp takes the states of all the present keys, by position.
func (s *watchSplicer) caughtUp(states map[string]changes.State, keyAt func(string) string) {
	s.catchingUp = false
	for position, state := range states {
		key := keyAt(position)
		s.shown[key] = shownState{state: state, params: s.params, tooOld: s.shown[key].tooOld}
	}
}

// restart says that the next events are the first state of another watch.
func (s *watchSplicer) restart(reason string) {
	s.restarting = !s.last.Issued.IsZero()
	s.reason = reason
	s.state = nil
}

// lapse returns the error by which to tell the caller that there is no fresh proof.
func (s *watchSplicer) lapse(cause error) error {
	s.lapsed = true
	if s.last.Issued.IsZero() || s.catchingUp || endsWatch(cause) || errors.As(cause, new(*LapseError)) {
		return cause
	}
	return &LapseError{Epoch: s.last.Epoch, Issued: s.last.Issued, cause: cause}
}

// take returns what the caller is due, after one more item from the current watch.
func (s *watchSplicer) take(event watchItem) []watchItem {
	if event.err != nil && !event.TooOld {
		if s.lapsed && !endsWatch(event.err) {
			return nil
		}
		return []watchItem{{err: s.lapse(event.err)}}
	}
	due := []watchItem{event}
	if s.restarting && event.Kind != Synced {
		s.state = append(s.state, event)
		return nil
	}
	if s.restarting {
		due = append(s.differences(event.Result), event)
		s.restarting = false
		s.state = nil
	}
	for _, e := range due {
		s.note(e.WatchEvent)
	}
	return due
}

func (s *watchSplicer) note(e WatchEvent) {
	// A value that grows too old is reported with the date of its own proof, even during a lapse.
	if !e.TooOld {
		s.last = Result{Epoch: e.Epoch, Issued: e.Issued, Expires: e.Expires}
		s.lapsed = false
	}
	switch {
	case e.Kind == Changed && e.Present:
		s.shown[e.Key] = shownState{state: changes.PresentState(s.params, e.Value, e.Updated.UnixMilli()), params: s.params, tooOld: e.TooOld}
	case e.Kind == Changed:
		delete(s.shown, e.Key)
	}
}

// differences turns the held state, which is proven at the given date, into a gap and the
// changes across it. After a lapse, a watch that merges changes gets the whole state instead.
func (s *watchSplicer) differences(date Result) (due []watchItem) {
	wholeState := s.lapsed && !s.every
	if !wholeState {
		due = append(due, watchItem{WatchEvent: WatchEvent{Kind: Gap, Result: date, After: s.last.Epoch, Reason: s.reason}})
	}
	unanswered := maps.Clone(s.shown)
	for _, e := range s.state {
		delete(unanswered, e.Key)
		if e.Kind == Changed && (wholeState || !s.shown[e.Key].matches(e.Result)) {
			due = append(due, e)
		}
	}
	// A range proves a deletion by leaving the key out.
	for _, key := range slices.Sorted(maps.Keys(unanswered)) {
		deleted := date
		deleted.Key = key
		due = append(due, watchItem{WatchEvent: WatchEvent{Result: deleted}})
	}
	return due
}
