package client

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/past"
)

// HistoryOptions bound the history of a key. The zero value asks for all that is on offer.
type HistoryOptions struct {
	// After is the moment of the first state. By default it is the earliest from which some
	// mirror has every change. That nothing earlier is held cannot be verified.
	After events.Moment
	// Until is the moment of the last change that counts. By default it is the present: a fresh
	// epoch that is no earlier than any that the client has seen.
	Until events.Moment
}

// History yields a key's state at options.After, present or absent, and then each change to
// it, oldest first. A change is yielded only once it is proven that none before it is missing.
// The history is complete only if the iteration ends without an error.
//
// It needs what [Past] needs, and a log that has change statements.
func (c *Client) History(ctx context.Context, key string, options HistoryOptions) iter.Seq2[Result, error] {
	return func(yield func(Result, error) bool) {
		if c.root != nil {
			c.root.history(ctx, key, options, yield)
			return
		}
		h, err := c.beginHistory(ctx, key, options)
		if err != nil {
			yield(Result{}, err)
			return
		}
		if yield(h.start.Results[0], nil) {
			h.yieldChanges(ctx, yield)
		}
	}
}

// LookupHistory is like [Client.History], but returns all of it, with a receipt. The answer's one
// result is the first state, and its Changes are the rest. Unlike History, it cannot cross a rotation.
func (c *Client) LookupHistory(ctx context.Context, key string, options HistoryOptions) (*Answer, error) {
	if c.root != nil {
		return c.root.lookupHistory(ctx, key, options)
	}
	h, err := c.beginHistory(ctx, key, options)
	if err != nil {
		return nil, err
	}
	answer := h.start
	history := &events.History{Until: h.until}
	for !h.Reaches(h.until) {
		progress, err := h.next(ctx, h.until)
		if err != nil {
			return nil, err
		}
		list := progress.KeyChanges(key, h.until)
		history.Changes = append(history.Changes, list...)
		history.Proofs = append(history.Proofs, progress.Proofs...)
		answer.Changes = append(answer.Changes, changeResults(list, h.mirror)...)
	}
	history.Complete = h.Proven()
	answer.Receipt.History = history
	return answer, nil
}

func changeResults(list []events.KeyChange, mirror string) []Result {
	results := make([]Result, len(list))
	for i, c := range list {
		results[i] = Result{
			Key: c.Key, Present: c.Present, Value: c.Value, Updated: c.Updated,
			Past: true, Epoch: c.Epoch, Issued: c.Issued, Expires: c.Expires,
			Mirror: mirror, ProofBytes: c.ProofBytes,
		}
	}
	return results
}

// A keyHistory is a history whose first state is proven.
type keyHistory struct {
	*replayer
	start *Answer
	until events.Moment
}

func (h *keyHistory) yieldChanges(ctx context.Context, yield func(Result, error) bool) (wantsMore bool) {
	for !h.Reaches(h.until) {
		progress, err := h.next(ctx, h.until)
		if err != nil {
			yield(Result{}, err)
			return false
		}
		for _, result := range changeResults(progress.KeyChanges(h.start.Results[0].Key, h.until), h.mirror) {
			if !yield(result, nil) {
				return false
			}
		}
	}
	return true
}

func (c *Client) beginHistory(ctx context.Context, key string, options HistoryOptions) (h *keyHistory, err error) {
	if _, err := c.verifier.ReadKeys([]string{key}); err != nil {
		return nil, invalid(err)
	}
	h = &keyHistory{until: options.Until}
	if c.isFuture(h.until) {
		h.until = events.Moment{}
	}
	if options.After.IsZero() {
		h.start, err = c.lookupEarliest(ctx, key, h.until)
	} else {
		h.start, err = c.At(options.After).Lookup(ctx, key)
	}
	if err != nil {
		return nil, err
	}
	if h.until.IsZero() {
		h.until = c.present(h.start.Receipt.Evidence)
	}
	h.replayer = c.newReplayer(past.NewKeyReplay(c.dictionary, h.start.Receipt), "")
	return h, nil
}

// present returns the later of a fresh head and the latest epoch that the client has seen.
func (c *Client) present(e *events.Evidence) events.Moment {
	if seen := c.latest.basis.Load(); e.Head.Before(seen.Stamp) {
		return events.AtEpoch(seen.Epoch)
	}
	return events.AtEpoch(e.Head.Epoch)
}

// lookupEarliest proves a key's state at the earliest start on offer that holds good.
func (c *Client) lookupEarliest(ctx context.Context, key string, until events.Moment) (*Answer, error) {
	starts, err := c.startsOnOffer(ctx, until)
	for _, start := range starts {
		var answer *Answer
		answer, err = c.At(events.AtEpoch(start)).Lookup(ctx, key)
		if err == nil || ctx.Err() != nil {
			return answer, err
		}
	}
	return nil, err
}

// maxStarts bounds the offers that are tried, as each false one costs a time-out.
const maxStarts = 4

// startsOnOffer asks every mirror from which epoch it has all changes, and returns those in order.
func (c *Client) startsOnOffer(ctx context.Context, until events.Moment) (starts []uint64, err error) {
	request := &past.Request{Dictionary: c.dictionary.Params.ID, Kind: past.Start, Moment: until}
	take := func(r *events.Reply) error {
		offer, err := c.dictionary.OpenBasis(r.Answer)
		if err != nil {
			return forgedBy(r.Mirror, err)
		}
		starts = append(starts, offer.Epoch)
		return nil
	}
	if err := c.askUntil(ctx, func() *past.Request { return request }, take); err != nil || c.config.Mirror != "" {
		return starts, err
	}

	// The first to answer need not be the one that has the most.
	box := c.router.open()
	defer box.close()
	if err := box.send(c.dictionary.Subject(events.SubjectQueryAll), request.Encode()); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(c.defaultTimeouts().broadcastAfter); ; {
		message, ok := box.receive(ctx, deadline)
		if !ok {
			break
		}
		_ = c.takePastReply(message, take) // one good offer is in hand
	}
	slices.Sort(starts)
	starts = slices.Compact(starts)
	if len(starts) > maxStarts {
		starts = append(starts[:maxStarts-1], starts[len(starts)-1])
	}
	return starts, nil
}
