package revocation

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/vouch/vouch/client"
)

// Loaded says what a load did.
type Loaded struct {
	Issuer string `json:"issuer"`
	// Prefix starts each of the issuer's keys.
	Prefix  string `json:"prefix"`
	Serials int    `json:"serials"`
	Delta   bool   `json:"delta"`
	// AlreadyHeld says that the dictionary had this list, and is unchanged.
	AlreadyHeld bool   `json:"already_held"`
	Epoch       uint64 `json:"epoch"`
}

// loadAttempts bounds how many races one load may lose.
const loadAttempts = 20

// Load puts the list in the dictionary, in one epoch. A full list replaces all of
// its issuer's entries, and a delta those of the delta before it. Load returns
// [ErrOlder] if a newer list is held. It reads as well as writes, so it needs a mirror.
func (l *List) Load(ctx context.Context, c *client.Client) (Loaded, error) {
	for attempt := 1; ; attempt++ {
		answer, err := c.Lookup(ctx, l.shelf.record())
		if err != nil {
			return Loaded{}, err
		}
		seen := answer.Results[0]
		held, err := parseRecord(seen)
		if err != nil {
			return Loaded{}, err
		}
		// The mirror may be behind, so even a decision to change nothing stands
		// only once the publisher has confirmed the record on which it rests.
		w, refused := l.plan(held)
		w.Require = []client.Condition{{Key: seen.Key, Value: seen.Value, Absent: !seen.Present}}
		commit, err := c.Write(ctx, w)
		switch {
		case errors.Is(err, client.ErrConflict) && attempt < loadAttempts:
			continue // the refusal names its epoch, and the client reads no earlier one
		case err != nil:
			return Loaded{}, fmt.Errorf("replacing the issuer's entries: %w", err)
		case refused != nil:
			return Loaded{}, refused
		}
		return Loaded{l.issuer.String(), string(l.shelf), l.Len(), l.isDelta(), len(w.Changes) == 0, commit.Epoch}, nil
	}
}

func (l *List) isDelta() bool { return l.Base.Int != nil }

// plan returns the write that takes a shelf from held to this list. The write is
// empty if the list is refused or adds nothing.
func (l *List) plan(held *record) (client.Write, error) {
	if news, err := l.follows(held); !news {
		return client.Write{}, err
	}
	next := record{Version: recordVersion, Issuer: l.issuer.String(), Scope: l.scope, Full: l.edition}
	w, layer := client.Write{Replace: true, Prefix: string(l.shelf), KeepUnchanged: true}, l.shelf.full()
	if l.isDelta() {
		next.Full, next.Delta = held.Full, &l.edition
		layer = l.shelf.delta()
		// A base after the full list is reached only through the deltas held, so their
		// entries must stay (RFC 5280 §5.2.4, "locally constructed").
		w.Prefix, w.Replace = layer, l.Base.Cmp(held.Full.Number.Int) <= 0
	}
	w.Changes = append(make([]client.Change, 0, 1+l.Len()), client.Change{Key: l.shelf.record(), Value: encode(next)})
	for _, serial := range slices.Sorted(maps.Keys(l.entries)) {
		w.Changes = append(w.Changes, client.Change{Key: layer + serial, Value: encode(l.entries[serial])})
	}
	return w, nil
}

// follows reports whether the list is news, and may be loaded over held.
func (l *List) follows(held *record) (bool, error) {
	if held == nil {
		if l.isDelta() {
			return false, l.lacksBase("no list")
		}
		return true, nil
	}
	latest := held.latest()
	if l.SHA256 == held.Full.SHA256 || l.SHA256 == latest.SHA256 {
		return false, nil
	}
	sameScope := slices.Equal(l.scope, held.Scope)
	if !sameScope && (l.isDelta() || len(l.scope) > 0) {
		return false, refusef("the list covers %s, and the one held covers %s; an issuer can have only one list here, not shards",
			describeScope(l.scope), describeScope(held.Scope))
	}
	// Neither date nor number may go back, so no series of loads leads to an earlier list.
	byDate, byNumber := l.ThisUpdate.Compare(latest.ThisUpdate), 0
	numbered := sameScope && l.Number.Int != nil && latest.Number.Int != nil // each scope has its own numbers
	if numbered {
		byNumber = l.Number.Cmp(latest.Number.Int)
	}
	switch {
	case byDate < 0 || byNumber < 0:
		return false, refusef("%s is %w, %s", l.describe(), ErrOlder, latest.describe())
	case l.isDelta() && (!numbered || l.Base.Cmp(latest.Number.Int) > 0):
		return false, l.lacksBase(latest.describe())
	case byDate > 0 || byNumber > 0:
		return true, nil
	case numbered && l.isDelta() != (held.Delta != nil):
		// A full list and a delta that are issued together say the same (RFC 5280 §5.2.3).
		return !l.isDelta(), nil
	}
	return false, refusef("this list differs from the one held, %s, and neither number nor date tells which is newer", latest.describe())
}

func (l *List) lacksBase(held string) error {
	return refusef("this delta list needs its base, list %v or a later one, and the dictionary holds %s; load the full list first", l.Base, held)
}

func describeScope(scope []string) string {
	if len(scope) == 0 {
		return "all of the issuer's certificates"
	}
	return "only certificates that name the distribution point " + strings.Join(scope, " or ")
}
