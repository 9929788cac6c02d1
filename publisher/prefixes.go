package publisher

import (
	"fmt"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// checkWithinPrefixes says which part of a write reaches beyond its writer's prefixes, or
// returns nil. It goes by the names of keys, so the dictionary's key order does not matter.
// Conditions may name any key, since anyone can read one.
func checkWithinPrefixes(w *events.Write, writer events.Writer) error {
	var beyond string
	if w.Replace && !writer.Prefixes.Allow(w.Prefix) {
		beyond = "replace all keys"
		if w.Prefix != "" {
			beyond = fmt.Sprintf("replace the keys under %.80q", w.Prefix)
		}
	}
	for _, c := range w.Changes {
		if !writer.Prefixes.Allow(c.Key) {
			beyond = fmt.Sprintf("change the key %.80q", c.Key)
			break
		}
	}
	if beyond == "" {
		return nil
	}
	return fmt.Errorf("the writer %s may not %s, so nothing was written; it is held to the prefixes %.80q", writer.Name, beyond, writer.Prefixes.List())
}

// relistedPrefixes returns the prefixes of a writer that is listed with the requested ones.
// A request without any leaves them as they are, so that neither a rename nor a program
// that knows nothing of prefixes can widen a writer's rights. The empty prefix lifts them.
func relistedPrefixes(requested, current events.Prefixes) events.Prefixes {
	switch {
	case requested == events.Prefixes{}:
		return current
	case requested.Allow(""):
		return events.Prefixes{}
	}
	return requested
}

// writersToShow returns the writers for the acknowledgement of one of the publisher's own
// writes. Only a listing gets their prefixes, as the first release cannot decode those.
func writersToShow(d *events.Dictionary, h *events.WriteHeader, state *eventlog.State) []events.Writer {
	writers := state.Writers()
	if !d.IsListing(h) {
		for i := range writers {
			writers[i].Prefixes = events.Prefixes{}
		}
	}
	return writers
}
