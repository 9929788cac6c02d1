package client

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/vouch/vouch/events"
)

// A MirrorStatus is what a mirror says of itself. Only Basis is verified.
type MirrorStatus struct {
	Name    string
	Basis   events.Basis // of the newest epoch that it serves; zero if none
	Healthy bool
	Reason  string // why it is not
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
	return slices.SortedFunc(maps.Values(found), func(a, b MirrorStatus) int { return cmp.Compare(a.Name, b.Name) }), ctx.Err()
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
