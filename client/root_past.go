package client

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/roots"
)

// A read of the past goes to the generation that was in force at its moment. One that has
// ended can show no fresh epoch, so its retirement says instead which term was its last.

// An era is a generation with its client.
type era struct {
	events.Generation
	client *generation
	last   *events.Basis // of its last epoch; nil while it goes on
}

// currentEra waits for an unexpired delegation, as a read of the present does.
func (f *rootFollower) currentEra(ctx context.Context) (*era, error) {
	g, err := f.current(ctx)
	if err != nil {
		return nil, err
	}
	delegated, _ := f.holder.Root().Generation(g.dictionary.Params.ID)
	return &era{Generation: delegated, client: g}, nil
}

// eraBefore returns nil if e is the first, or if no mirror knows where the one before it ended.
func (f *rootFollower) eraBefore(ctx context.Context, e *era) (*era, error) {
	if e.Number == 1 {
		return nil, nil
	}
	delegated := f.holder.Root().Generations()[e.Number-2]
	g, err := f.generation(delegated.Dictionary)
	if err != nil {
		return nil, err
	}
	if g.ended.Load() == nil {
		if err := f.fetchRetirement(ctx, g.Client, e.last); err != nil || g.ended.Load() == nil {
			return nil, err
		}
	}
	return &era{Generation: delegated, client: g, last: g.ended.Load()}, nil
}

// fetchRetirement sets g.ended if a mirror sends g's retirement in time. nextEnd is the last
// basis of the next generation, or nil if that goes on. It bounds what the holder of both old keys can claim.
func (f *rootFollower) fetchRetirement(ctx context.Context, g *Client, nextEnd *events.Basis) error {
	box := g.router.open()
	defer box.close()
	giveUp := time.Now().Add(g.config.Timeout / 2)
	for sends := 0; ctx.Err() == nil && time.Now().Before(giveUp); sends++ {
		subject := g.dictionary.Subject(querySubject(g.config.Mirror, sends))
		if err := box.send(subject, roots.RetirementRequest(g.dictionary.Params.ID)); err != nil {
			return err
		}
		for resendAt := earlier(time.Now().Add(firstPause), giveUp); ; {
			message, ok := box.receive(ctx, resendAt)
			if !ok {
				break
			}
			last, err := f.holder.Root().OpenRetirement(g.dictionary, message)
			if err == nil && !isAfterEnd(&last, nextEnd) {
				g.ended.Store(&last)
				return nil
			}
		}
	}
	return ctx.Err()
}

// erasSince returns the eras from the one in force at a moment up to the current one.
func (f *rootFollower) erasSince(ctx context.Context, at events.Moment) ([]*era, error) {
	return f.erasBack(ctx, func(_, before *era) bool { return at.Precedes(before.last.Epoch+1, before.last.Issued) })
}

// erasBack goes back from the current era for as long as wants says so, and returns the earliest first.
func (f *rootFollower) erasBack(ctx context.Context, wants func(earliest, before *era) bool) ([]*era, error) {
	current, err := f.currentEra(ctx)
	if err != nil {
		return nil, err
	}
	eras := []*era{current}
	for {
		before, err := f.eraBefore(ctx, eras[0])
		if before == nil || !wants(eras[0], before) {
			return eras, err
		}
		eras = slices.Insert(eras, 0, before)
	}
}

// checkEndedHead takes the place of the freshness of a head, in a generation that has ended.
func checkEndedHead(head, last *events.Basis, mirror string) error {
	if head.Term != last.Term || last.Before(head.Stamp) {
		return fmt.Errorf("%w from mirror %s: its history ends in term %d, but that generation ended with epoch %d of term %d",
			ErrRolledBack, mirror, head.Term, last.Epoch, last.Term)
	}
	return nil
}

// isAfterEnd reports whether a basis is later than a generation's last by any measure. last is
// nil for a generation that goes on.
func isAfterEnd(b, last *events.Basis) bool {
	return last != nil && (b.Term > last.Term || b.Epoch > last.Epoch || b.Issued.After(last.Issued))
}

// checkMaySign reports why the client's generation has no say about an epoch of the past:
// that is outside its delegations, or after its retirement.
func (c *Client) checkMaySign(b *events.Basis) error {
	if c.router.root == nil {
		return nil
	}
	if last := c.ended.Load(); isAfterEnd(b, last) {
		return fmt.Errorf("%w: epoch %d, of %s, comes after the end of its generation, which is epoch %d, of %s",
			ErrForged, b.Epoch, events.FormatTime(b.Issued), last.Epoch, events.FormatTime(last.Issued))
	}
	signer, _ := c.router.root.holder.Root().Generation(c.dictionary.Params.ID)
	return checkDelegated(signer, b.Epoch, b.Issued)
}

// checkUsable refuses an era whose key has been declared stolen, unless the client allows that.
func (f *rootFollower) checkUsable(e *era) error {
	return checkNotCompromised(e.Generation, f.owner.config.AllowCompromised)
}

// errEraEnded says that the current generation was replaced, or its delegation expired, during a read.
var errEraEnded = fmt.Errorf("%w: the delegation was replaced, or expired, meanwhile; try again", ErrMoved)

// admit refuses a result of the current era once that has ended, and marks one of a compromised era.
func (f *rootFollower) admit(e *era, r *Result) error {
	if e.last == nil && !f.isLive(e.client) {
		return errEraEnded
	}
	r.Compromised = e.Compromised
	return nil
}

// readPast makes a call of the era that was in force at a moment. If that was the current one
// and ends meanwhile, it starts again.
func (f *rootFollower) readPast(ctx context.Context, at events.Moment, call func(context.Context, *era) (*Answer, error)) (*Answer, error) {
	for {
		eras, err := f.erasSince(ctx, at)
		if err != nil {
			return nil, err
		}
		e := eras[0]
		if err := f.checkUsable(e); err != nil {
			return nil, err
		}
		during, cancel := e.within(ctx)
		answer, err := call(during, e)
		cancel()
		if e.last == nil && !f.isLive(e.client) {
			continue
		}
		if err != nil {
			return nil, err
		}
		answer.markCompromised(e.Compromised)
		answer.Receipt.Delegations = f.holder.Root().ForReceipt()
		return answer, nil
	}
}

// within returns a context that also ends with the era, if that goes on.
func (e *era) within(ctx context.Context) (context.Context, context.CancelFunc) {
	if e.last == nil {
		return e.client.within(ctx)
	}
	return context.WithCancel(ctx)
}

// relay yields an era's results, and reports whether they all came and the caller wants more.
func (f *rootFollower) relay(ctx context.Context, e *era, read func(context.Context) iter.Seq2[Result, error], yield func(Result, error) bool) bool {
	if err := f.checkUsable(e); err != nil {
		yield(Result{}, err)
		return false
	}
	ctx, cancel := e.within(ctx)
	defer cancel()
	for result, err := range read(ctx) {
		if err == nil {
			err = f.admit(e, &result)
		} else if e.last == nil && !f.isLive(e.client) {
			err = errEraEnded
		}
		if err != nil {
			yield(Result{}, err)
			return false
		}
		if !yield(result, nil) {
			return false
		}
	}
	if e.last == nil && !f.isLive(e.client) {
		yield(Result{}, errEraEnded)
		return false
	}
	return true
}

func (f *rootFollower) scanPast(ctx context.Context, at events.Moment, r Range, yield func(Result, error) bool) {
	eras, err := f.erasSince(ctx, at)
	if err != nil {
		yield(Result{}, err)
		return
	}
	f.relay(ctx, eras[0], func(ctx context.Context) iter.Seq2[Result, error] { return eras[0].client.At(at).Scan(ctx, r) }, yield)
}

// history joins the histories of one era after another. Each later one starts from the
// state with which the one before it ended.
func (f *rootFollower) history(ctx context.Context, key string, options HistoryOptions, yield func(Result, error) bool) {
	eras, err := f.erasOfHistory(ctx, options)
	if err != nil {
		yield(Result{}, err)
		return
	}
	for i, e := range eras {
		part := options
		if i > 0 {
			part.After = events.AtEpoch(eras[i-1].last.Epoch + 1)
		}
		isLast := e.last == nil || e.holds(options.Until)
		if !isLast {
			part.Until = events.AtEpoch(e.last.Epoch)
		}
		skipsStart := i > 0
		yieldChanges := func(r Result, err error) bool {
			skips := skipsStart && err == nil
			skipsStart = false
			return skips || yield(r, err)
		}
		read := func(ctx context.Context) iter.Seq2[Result, error] { return e.client.History(ctx, key, part) }
		if !f.relay(ctx, e, read, yieldChanges) || isLast {
			return
		}
	}
}

// holds reports whether a moment is no later than the end of an era that has ended.
func (e *era) holds(at events.Moment) bool {
	return !at.IsZero() && at.Precedes(e.last.Epoch+1, e.last.Issued)
}

// erasOfHistory returns the eras from the one in which a history starts. Without a start,
// it goes back for as long as the history on offer reaches the beginning of an era.
func (f *rootFollower) erasOfHistory(ctx context.Context, options HistoryOptions) ([]*era, error) {
	if !options.After.IsZero() {
		return f.erasSince(ctx, options.After)
	}
	return f.erasBack(ctx, func(earliest, before *era) bool {
		if before.holds(options.Until) {
			return true
		}
		if f.checkUsable(before) != nil {
			return false
		}
		starts, _ := earliest.client.startsOnOffer(ctx, events.Moment{})
		if len(starts) == 0 || starts[0] > before.last.Epoch+1 {
			return false
		}
		starts, _ = before.client.startsOnOffer(ctx, events.AtEpoch(before.last.Epoch))
		return len(starts) > 0
	})
}

// lookupHistory stays within one era, because a receipt has one signer.
func (f *rootFollower) lookupHistory(ctx context.Context, key string, options HistoryOptions) (*Answer, error) {
	at := options.After
	if at.IsZero() {
		eras, err := f.erasOfHistory(ctx, options)
		if err != nil {
			return nil, err
		}
		if err := eras[0].checkOneReceiptReaches(options.Until); err != nil {
			return nil, err
		}
		at = cmp.Or(options.Until, events.AtEpoch(1<<53-1))
	}
	return f.readPast(ctx, at, func(ctx context.Context, e *era) (*Answer, error) {
		if err := e.checkOneReceiptReaches(options.Until); err != nil {
			return nil, err
		}
		return e.client.LookupHistory(ctx, key, options)
	})
}

func (e *era) checkOneReceiptReaches(until events.Moment) error {
	if e.last == nil || e.holds(until) {
		return nil
	}
	return fmt.Errorf("%w: a receipt covers one generation, and generation %d ends with epoch %d; ask for one history up to that epoch, and another from epoch %d",
		ErrInvalid, e.Number, e.last.Epoch, e.last.Epoch+2)
}

// replayEndedEras yields the changes after options.Since in the eras that have ended. It returns
// the moment from which the current era's watch goes on.
func (f *rootFollower) replayEndedEras(ctx context.Context, options WatchOptions, yield func(WatchEvent, error) bool) (events.Moment, error) {
	eras, err := f.erasSince(ctx, options.Since)
	if err != nil {
		return events.Moment{}, err
	}
	for _, e := range eras[:len(eras)-1] {
		if err := f.checkUsable(e); err != nil {
			return events.Moment{}, err
		}
		if err := f.replayEra(ctx, e, options, yield); err != nil {
			return events.Moment{}, err
		}
		options.Since = events.AtEpoch(e.last.Epoch + 1)
	}
	return options.Since, nil
}

func (f *rootFollower) replayEra(ctx context.Context, e *era, options WatchOptions, yield func(WatchEvent, error) bool) error {
	if epoch, isEpoch := options.Since.Epoch(); isEpoch && epoch == e.last.Epoch {
		return nil
	}
	w, err := e.client.newWatcher(options)
	if err != nil {
		return invalid(err)
	}
	r, err := w.replayFrom(ctx, options.Since)
	if err != nil {
		return err
	}
	for end := events.AtEpoch(e.last.Epoch); !r.Reaches(end); {
		progress, err := r.next(ctx, end)
		if err != nil {
			return fmt.Errorf("catching up after epoch %d: %w", r.Proven().Epoch, err)
		}
		for _, change := range progress.Changes {
			result := changeResults([]events.KeyChange{change.KeyChange(w.keyAt(change.Position))}, r.mirror)[0]
			if err := f.admit(e, &result); err != nil {
				return err
			}
			if !yield(WatchEvent{Result: result}, nil) {
				return errStopped
			}
		}
	}
	return nil
}
