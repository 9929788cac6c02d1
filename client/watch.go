package client

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/vouch/vouch/events"
)

// A LapseError says that a watch's last proof expired before another came, so
// that a change may have been missed. It matches [ErrExpired].
type LapseError struct {
	Epoch  uint64 // of the last proof
	Issued time.Time
	cause  error
}

func (e *LapseError) Error() string {
	return fmt.Sprintf("expired: nothing has been proven since epoch %d, at %s: %v", e.Epoch, events.FormatTime(e.Issued), e.cause)
}

func (e *LapseError) Unwrap() error { return ErrExpired }

// Watch yields the state of each key, and then each verified change, deletions
// included. Changes that come faster than the caller reads are merged.
//
// Silence is proven too. If no fresh proof arrives before the last one expires,
// Watch yields a [LapseError]; if there is no first proof, the reason why. A caller
// that goes on gets the whole state again when proofs resume. The iteration ends
// with ctx, or after [ErrInvalid] or a [ForkError].
func (c *Client) Watch(ctx context.Context, keys ...string) iter.Seq2[Result, error] {
	return c.watch(ctx, func() (*events.Reading, error) { return c.verifier.ReadKeys(keys) })
}

// WatchRange is like Watch, for whichever keys are in a range.
func (c *Client) WatchRange(ctx context.Context, r Range) iter.Seq2[Result, error] {
	return c.watch(ctx, func() (*events.Reading, error) { return c.verifier.ReadRange(r.From, r.To) })
}

// A watcher asks for each next epoch in turn. It asks only when its caller wants
// more, so it holds no backlog: just a fingerprint of each key.
type watcher struct {
	*Client
	basis *events.Basis // of the latest proof; nil before the first, and after a lapse
	known map[string]fingerprint
}

type fingerprint struct {
	present bool
	updated int64
	value   [32]byte
}

func (c *Client) watch(ctx context.Context, begin func() (*events.Reading, error)) iter.Seq2[Result, error] {
	return func(yield func(Result, error) bool) {
		w := &watcher{Client: c}
		for told := false; ; {
			reading, err := begin()
			if err != nil {
				yield(Result{}, invalid(err))
				return
			}
			changes, err := w.next(ctx, reading)
			if ctx.Err() != nil {
				return
			}
			if forked := new(ForkError); errors.As(err, &forked) || errors.Is(err, ErrInvalid) || errors.Is(err, errClosed) {
				yield(Result{}, err)
				return
			}
			if err != nil && w.basis != nil {
				if w.basis.CheckFresh(c.config.Now(), c.config.MaxAge) == nil {
					continue
				}
				err, w.basis = &LapseError{w.basis.Epoch, w.basis.Issued, err}, nil
			}
			if err != nil && !told && !yield(Result{}, err) {
				return
			}
			told = err != nil
			for _, change := range changes {
				if !yield(change, nil) {
					return
				}
			}
		}
	}
}

// longestHold bounds how long a watch leaves its query with one mirror, and so how
// long a mirror that has died or keeps quiet delays a change, whatever the validity.
const longestHold = 3 * time.Second

// next waits for the epoch after the latest proven, and returns what it changed.
func (w *watcher) next(ctx context.Context, reading *events.Reading) ([]Result, error) {
	s := w.defaultTimeouts()
	if b := w.basis; b != nil {
		s.least = events.Stamp{Term: b.Term, Epoch: b.Epoch + 1}
		// If the proof ran out while the caller was busy, it gets a moment to be renewed.
		left := b.FreshUntil(w.config.MaxAge).Sub(w.config.Now())
		if left <= 0 {
			left = min(time.Second, w.config.Timeout)
		}
		// An honest mirror has a new epoch within a fifth of the validity.
		s.hold, s.broadcastAfter = min(left, longestHold), min(b.Expires.Sub(b.Issued)*3/10, left/2, longestHold)
		s.deadline = time.Now().Add(min(left, 2*longestHold))
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, left+10*time.Millisecond)
		defer cancel()
	}
	first, err := w.ask(ctx, reading, s)
	if err != nil {
		return nil, err
	}
	if w.basis != nil && first.Basis.Root == w.basis.Root {
		w.basis = first.Basis
		return nil, nil
	}
	answer, err := w.collect(ctx, reading, []*reply{first})
	if err != nil {
		return nil, err
	}

	var changes []Result
	current := make(map[string]fingerprint, len(answer.Results))
	for _, r := range answer.Results {
		if _, repeated := current[r.Key]; repeated {
			continue
		}
		current[r.Key] = fingerprint{r.Present, r.Updated.UnixMilli(), sha256.Sum256(r.Value)}
		if before, ok := w.known[r.Key]; !ok || before != current[r.Key] || w.basis == nil {
			changes = append(changes, r)
		}
		delete(w.known, r.Key)
	}
	// A range proves a deletion by leaving the key out.
	basis := first.Basis
	for _, key := range slices.Sorted(maps.Keys(w.known)) {
		changes = append(changes, Result{Key: key, Epoch: basis.Epoch, Issued: basis.Issued, Expires: basis.Expires,
			Mirror: first.mirror, ProofBytes: first.proofBytes(w.dictionary)})
	}
	w.basis, w.known = basis, current
	return changes, nil
}
