package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/vouch/vouch/events"
)

// follow makes a call of the current generation. If that generation is replaced, or its
// delegation expires, before the call has returned, the result is dropped and it starts again.
func follow[T any](ctx context.Context, f *rootFollower, call func(context.Context, *Client) (T, error)) (T, error) {
	for {
		g, err := f.current(ctx)
		if err != nil {
			return *new(T), err
		}
		during, cancel := g.within(ctx)
		result, err := call(during, g.Client)
		cancel()
		if f.isLive(g) {
			return result, err
		}
	}
}

// lookup is [follow] for a call that gives an answer, whose receipt needs the delegations.
func (f *rootFollower) lookup(ctx context.Context, call func(context.Context, *Client) (*Answer, error)) (*Answer, error) {
	answer, err := follow(ctx, f, call)
	if answer != nil {
		answer.Receipt.Delegations = f.holder.Root().ForReceipt()
	}
	return answer, err
}

// scan starts again in a later generation only if it has yielded nothing.
func (f *rootFollower) scan(ctx context.Context, r Range) iter.Seq2[Result, error] {
	return func(yield func(Result, error) bool) {
		for {
			g, err := f.current(ctx)
			if err != nil {
				yield(Result{}, err)
				return
			}
			begun, finished := f.scanGeneration(ctx, g, r, yield)
			if finished {
				return
			}
			if begun {
				yield(Result{}, errEraEnded)
				return
			}
		}
	}
}

// scanGeneration reports whether it has yielded anything, and whether the scan is over.
func (f *rootFollower) scanGeneration(ctx context.Context, g *generation, r Range, yield func(Result, error) bool) (begun, finished bool) {
	ctx, cancel := g.within(ctx)
	defer cancel()
	for result, err := range g.Scan(ctx, r) {
		if !f.isLive(g) {
			return begun, false
		}
		begun = true
		if !yield(result, err) || err != nil && !result.TooOld {
			return true, true
		}
	}
	// Even a scan without results says something: that the range is empty.
	return begun, f.isLive(g)
}

// mirrors also works under an expired delegation, so that it can be used to find that out.
func (f *rootFollower) mirrors(ctx context.Context, listen time.Duration) ([]MirrorStatus, error) {
	for {
		d := f.holder.Root().Newest().Dictionary
		g, err := f.generation(d)
		if err != nil {
			return nil, err
		}
		found, err := g.Mirrors(ctx, listen)
		if !f.holder.Root().Replaces(d) {
			return found, err
		}
	}
}

// VerifyOptions adjust [VerifyWith].
type VerifyOptions struct {
	// AllowCompromised accepts a receipt of a generation whose key has been declared stolen,
	// and sets Compromised in the results. Such a receipt is worth something only if other
	// evidence shows that it existed before the theft.
	AllowCompromised bool
}

// VerifyWith is [Verify] with options.
func VerifyWith(trust, receipt []byte, options VerifyOptions) (*Answer, error) {
	signer, err := receiptSigner(trust, receipt)
	if err != nil {
		return nil, err
	}
	answer, err := verifyReceipt(signer.Dictionary, receipt)
	if err != nil {
		return nil, err
	}
	if signer.Number == 0 {
		return answer, nil // There is no root.
	}
	if err := cmp.Or(checkReceiptDelegated(signer, answer.Receipt), checkNotCompromised(signer, options.AllowCompromised)); err != nil {
		return nil, err
	}
	answer.markCompromised(signer.Compromised)
	return answer, nil
}

// checkReceiptDelegated applies [checkDelegated] to each epoch that a receipt tells of, and to
// those that say how long a state lasted. A head may be later, since it proves no value.
func checkReceiptDelegated(signer events.Generation, r *events.Receipt) error {
	err := checkDelegated(signer, r.Basis.Epoch, r.Basis.Issued)
	if e := r.Evidence; e != nil {
		err = cmp.Or(err, checkDelegated(signer, e.Next.Epoch, e.Next.Issued))
	}
	if h := r.History; h != nil {
		for _, change := range h.Changes {
			err = cmp.Or(err, checkDelegated(signer, change.Epoch, change.Issued))
		}
		err = cmp.Or(err, checkDelegated(signer, h.Complete.Epoch, h.Complete.Issued))
	}
	return err
}

func (a *Answer) markCompromised(compromised bool) {
	a.Compromised = compromised
	for _, results := range [][]Result{a.Results, a.Changes} {
		for i := range results {
			results[i].Compromised = compromised
		}
	}
}

// receiptSigner returns the generation by which to check a receipt. For a trust file, only
// its Dictionary is set.
func receiptSigner(trust, receipt []byte) (events.Generation, error) {
	dictionary, root, err := events.ParseTrustOrRoot(trust)
	if root == nil {
		return events.Generation{Dictionary: dictionary}, err
	}
	signer, err := root.ReceiptSigner(receipt)
	return signer, receiptError(err)
}

// receiptError gives the kind of an error in opening a receipt.
func receiptError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, events.ErrNotReceipt):
		return invalid(err)
	}
	return fmt.Errorf("%w: %w", ErrForged, err)
}

// checkDelegated refuses an epoch that a generation has dated outside its delegations.
func checkDelegated(signer events.Generation, epoch uint64, issued time.Time) error {
	if err := signer.Covers(issued); err != nil {
		return fmt.Errorf("%w: epoch %d: %w", ErrExpired, epoch, err)
	}
	return nil
}

func checkNotCompromised(signer events.Generation, allow bool) error {
	if signer.Compromised && !allow {
		return fmt.Errorf("%w: that of generation %d has been declared stolen, and a thief can backdate what it signs; client.Config.AllowCompromised shows it all the same",
			ErrCompromised, signer.Number)
	}
	return nil
}
