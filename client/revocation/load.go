package revocation

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/vouch/vouch/accumulator/proof"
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

// loadAttempts bounds how many races one load may lose. An issuer's shards share one
// record, so a load may lose a race to each other shard that is loaded beside it.
const loadAttempts = 1000

// Load puts the list in the dictionary, in one epoch. A full list replaces the
// entries of the list with the same scope, and a delta those of the delta before it.
// Load returns [ErrOlder] if a newer list is held. It reads as well as writes, so it
// needs a mirror.
func (l *List) Load(ctx context.Context, c *client.Client) (Loaded, error) {
	for attempt := 1; ; attempt++ {
		answer, err := c.Lookup(ctx, l.prefix.recordKey())
		if err != nil {
			return Loaded{}, err
		}
		seen := answer.Results[0]
		held, err := parseRecord(seen)
		if err != nil {
			return Loaded{}, err
		}
		// The mirror may be behind. So even a decision to change nothing is sent as a
		// conditional write, by which the publisher confirms the record that was read.
		write, refused := l.plan(held)
		write.Require = []client.Condition{{Key: seen.Key, Value: seen.Value, Absent: !seen.Present}}
		commit, err := c.Write(ctx, write)
		switch {
		case errors.Is(err, client.ErrConflict) && attempt < loadAttempts:
			continue // the conflict names its epoch, and the client reads no earlier one
		case err != nil:
			return Loaded{}, fmt.Errorf("replacing the issuer's entries: %w", err)
		case refused != nil:
			return Loaded{}, refused
		}
		return Loaded{
			Issuer:      l.issuer.String(),
			Prefix:      string(l.prefix),
			Serials:     l.Len(),
			Delta:       l.isDelta(),
			AlreadyHeld: len(write.Changes) == 0,
			Epoch:       commit.Epoch,
		}, nil
	}
}

// plan returns the write that adds this list to the issuer's lists that are held.
// The write is empty if the list is refused or adds nothing.
func (l *List) plan(held []heldList) (client.Write, error) {
	var previous *heldList // the list with the same scope
	var others []heldList
	for _, h := range held {
		if h.equal(l.scope) {
			previous = &h
		} else {
			others = append(others, h)
		}
	}
	if isNew, err := l.follows(previous); !isNew {
		return client.Write{}, err
	}

	next := heldList{scope: l.scope, Subprefix: l.scope.subprefix(), Full: l.listMetadata}
	if previous != nil {
		next.Subprefix = previous.Subprefix
	}
	if l.isDelta() {
		next.Full = previous.Full
		next.Delta = &l.listMetadata
	}
	supersedesAll := true
	for _, other := range others {
		if other.supersedes(next) {
			return client.Write{}, l.olderThan(other.latest())
		}
		supersedesAll = supersedesAll && next.supersedes(other)
	}

	write := client.Write{Replace: true, KeepUnchanged: true}
	switch {
	case l.isDelta():
		write.Prefix = l.prefix.deltaEntries(next)
		// If the base is later than the full list held, only the delta held leads up to
		// it, so that delta's entries must stay (RFC 5280 §5.2.4, "locally constructed").
		write.Replace = l.Base.Cmp(previous.Full.Number.Int) <= 0
	case supersedesAll:
		// This becomes the issuer's only list, so its entries go where version 1 has them.
		others = nil
		next.Subprefix = ""
		write.Prefix = string(l.prefix)
	case next.Subprefix == "":
		// The other lists' keys lie under this list's prefix, and must stay. So the old
		// delta's entries stay too, unread, until the next delta replaces them.
		write.Prefix = l.prefix.fullEntries(next)
	default:
		write.Prefix = string(l.prefix) + next.Subprefix
	}

	record := encodeRecord(l.issuer, append(others, next))
	if len(record) > proof.MaxValue {
		return client.Write{}, refusef("the issuer's record is full: it describes %d lists already, and its limit is 256 KiB", len(held))
	}
	write.Changes = l.changes(record, next)
	return write, nil
}

// changes puts the issuer's record, and then each entry of the list.
func (l *List) changes(record []byte, place heldList) []client.Change {
	entries := l.prefix.fullEntries(place)
	if l.isDelta() {
		entries = l.prefix.deltaEntries(place)
	}
	changes := make([]client.Change, 0, 1+l.Len())
	changes = append(changes, client.Change{Key: l.prefix.recordKey(), Value: record})
	for _, serial := range slices.Sorted(maps.Keys(l.entries)) {
		changes = append(changes, client.Change{Key: entries + serial, Value: encode(l.entries[serial])})
	}
	return changes
}

// follows reports whether the list is newer than the one held for its scope, which
// may be nil. It returns false with no error for a list that adds nothing.
func (l *List) follows(held *heldList) (bool, error) {
	if held == nil {
		if l.isDelta() {
			return false, l.lacksBase("no list that covers " + l.scope.describe())
		}
		return true, nil
	}
	latest := held.latest()
	if l.SHA256 == held.Full.SHA256 || l.SHA256 == latest.SHA256 {
		return false, nil
	}
	// Neither date nor number may go back, so no series of loads leads to an earlier list.
	byDate := l.ThisUpdate.Compare(latest.ThisUpdate)
	byNumber := 0
	numbered := l.hasNumber() && latest.hasNumber()
	if numbered {
		byNumber = l.Number.Cmp(latest.Number.Int)
	}
	switch {
	case byDate < 0 || byNumber < 0:
		return false, l.olderThan(latest)
	case l.isDelta() && (!numbered || l.Base.Cmp(latest.Number.Int) > 0):
		return false, l.lacksBase(latest.describe())
	case byDate > 0 || byNumber > 0:
		return true, nil
	case numbered && l.isDelta() != latest.isDelta():
		// A full list and a delta that are issued together say the same (RFC 5280 §5.2.3).
		return !l.isDelta(), nil
	}
	return false, refusef("this list differs from the one held, %s, and neither number nor date tells which is newer", latest.describe())
}

func (l *List) olderThan(held *listMetadata) error {
	return refusef("%s is %w, %s", l.describe(), ErrOlder, held.describe())
}

func (l *List) lacksBase(held string) error {
	return refusef("this delta list needs its base, list %v or a later one, and the dictionary holds %s; load the full list first", l.Base, held)
}
