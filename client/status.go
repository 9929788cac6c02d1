package client

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/past"
)

// A MirrorStatus is what a mirror says of itself. Only Basis is verified.
type MirrorStatus struct {
	Name    string
	Basis   events.Basis // of the newest epoch that it serves; zero if none
	Healthy bool
	Reason  string // why it is not
	// History is nil unless it keeps the past.
	History *HistoryStatus
}

// A HistoryStatus says how much of the past a mirror holds.
type HistoryStatus struct {
	Bytes int64 // on disk
	// Oldest is when the oldest epoch that it can prove was issued. It is zero if there is none yet.
	Oldest      time.Time
	OldestEpoch uint64
}

// maxMirrors bounds the list that anyone on the broker can add to.
const maxMirrors = 10_000

// Mirrors asks every mirror how it is, listens for the given time, and returns
// those that replied, by name.
func (c *Client) Mirrors(ctx context.Context, listen time.Duration) ([]MirrorStatus, error) {
	if c.root != nil {
		return c.root.mirrors(ctx, listen)
	}
	box := c.router.open()
	defer box.close()
	query := events.Query{Health: true}
	if err := box.send(c.dictionary.Subject(events.SubjectQueryAll), query.Encode()); err != nil {
		return nil, err
	}
	historyBox := c.router.open()
	defer historyBox.close()
	request := past.Request{Dictionary: c.dictionary.Params.ID, Kind: past.Extent}
	if err := historyBox.send(c.dictionary.Subject(events.SubjectQueryAll), request.Encode()); err != nil {
		return nil, err
	}
	found := make(map[string]MirrorStatus)
	until := time.Now().Add(listen)
	for len(found) < maxMirrors {
		message, ok := box.receive(ctx, until)
		if !ok {
			break
		}
		r, err := events.ParseReply(message)
		if err != nil {
			continue
		}
		found[r.Mirror] = c.mirrorStatus(r)
	}
	addHoldings(found, historyBox.takeAll())
	return slices.SortedFunc(maps.Values(found), func(a, b MirrorStatus) int { return cmp.Compare(a.Name, b.Name) }), ctx.Err()
}

// addHoldings gives each mirror that was found what its reply says of its history.
func addHoldings(found map[string]MirrorStatus, replies [][]byte) {
	for _, message := range replies {
		r, err := events.ParseReply(message)
		if err != nil || r.Status != events.Answered {
			continue
		}
		holdings, ok := past.ParseHoldings(r.Answer)
		if status, isFound := found[r.Mirror]; ok && isFound {
			status.History = (*HistoryStatus)(&holdings)
			found[r.Mirror] = status
		}
	}
}

// mirrorStatus interprets the reply to a health query.
func (c *Client) mirrorStatus(r *events.Reply) MirrorStatus {
	basis, err := c.dictionary.OpenBasis(r.Answer)
	if err == nil {
		err = basis.CheckFresh(c.config.Now(), c.config.MaxAge)
	}
	status := MirrorStatus{Name: r.Mirror, Basis: basis}
	switch {
	case r.Status != events.Answered:
		status.Reason = cmp.Or(r.Reason, r.Status.String())
	case err != nil:
		status.Reason = err.Error()
	default:
		status.Healthy = true
	}
	return status
}
