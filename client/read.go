package client

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"iter"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/past"
)

// A Result is a verified fact about one key: its state at Issued.
type Result struct {
	Key     string
	Present bool
	Value   []byte
	Updated time.Time // when the publisher accepted the value
	TooOld  bool      // the key is present, but its value is withheld: see [Config.MaxValueAge]

	Epoch           uint64
	Issued, Expires time.Time
	// Past marks a result from a mirror's history, which says nothing of the present. Until is
	// when the next epoch was issued, if that was proven.
	Past  bool
	Until time.Time

	Mirror string // as it names itself, which proves nothing
	// ProofBytes is the size of the whole reply, less the keys and values it returns.
	ProofBytes int
	// Compromised marks a result that only a stolen key vouches for: see [VerifyOptions].
	Compromised bool
}

// MarshalJSON returns the object that the command line prints.
func (r Result) MarshalJSON() ([]byte, error) {
	fact := events.Fact{Key: r.Key, Present: r.Present, Value: r.Value, Updated: r.Updated}
	row := fact.Row()
	if r.TooOld {
		row.Value = nil
	}
	until := ""
	if !r.Until.IsZero() {
		until = events.FormatTime(r.Until)
	}
	var b bytes.Buffer
	e := json.NewEncoder(&b)
	e.SetEscapeHTML(false)
	err := e.Encode(struct {
		events.Row
		TooOld      bool   `json:"too_old,omitempty"`
		Epoch       uint64 `json:"epoch"`
		Issued      string `json:"issued"`
		Expires     string `json:"expires"`
		Past        bool   `json:"past,omitempty"`
		Until       string `json:"until,omitempty"`
		Mirror      string `json:"mirror"`
		ProofBytes  int    `json:"proof_bytes"`
		Compromised bool   `json:"compromised,omitempty"`
	}{row, r.TooOld, r.Epoch, events.FormatTime(r.Issued), events.FormatTime(r.Expires), r.Past, until, r.Mirror, r.ProofBytes, r.Compromised})
	return b.Bytes(), err
}

func (r *reply) proofBytes(d *events.Dictionary) int {
	size := r.size
	for _, f := range r.Facts {
		size -= len(f.Value)
		if f.Present && !d.Params.HashedKeys {
			size -= len(f.Key)
		}
	}
	return size
}

// results returns a page's facts, dated by its reading's first page.
func (r *reply) results(d *events.Dictionary, first *events.Page) []Result {
	basis := first.Basis
	size := r.proofBytes(d)
	results := make([]Result, len(r.Facts))
	for i, f := range r.Facts {
		results[i] = Result{
			Key: f.Key, Present: f.Present, Value: f.Value, Updated: f.Updated,
			Epoch: basis.Epoch, Issued: basis.Issued, Expires: basis.Expires,
			Mirror: r.mirror, ProofBytes: size,
		}
		if first.Evidence != nil {
			results[i].Past = true
			results[i].Until = first.Evidence.Next.Issued
		}
	}
	return results
}

// An Answer holds the verified results for one question, all from one epoch.
type Answer struct {
	Results []Result
	// Changes, in the answer that holds a key's history, are those after its one result.
	Changes []Result
	// Receipt, marshalled as JSON, is a file that [Verify] checks offline.
	Receipt *events.Receipt
	// Compromised is as in each result.
	Compromised bool
}

func newAnswer(d *events.Dictionary, receipt *events.Receipt, replies []*reply) *Answer {
	byKey := make(map[string]Result, len(receipt.Facts))
	for _, r := range replies {
		for _, result := range r.results(d, receipt.Pages[0]) {
			byKey[result.Key] = result
		}
	}
	a := &Answer{Results: make([]Result, len(receipt.Facts)), Receipt: receipt}
	for i, f := range receipt.Facts {
		a.Results[i] = byKey[f.Key]
	}
	if receipt.History != nil {
		a.Changes = changeResults(receipt.History.Changes, "")
	}
	return a
}

// A Range is the keys from From up to but excluding To. An empty To is beyond all keys.
type Range struct{ From, To string }

// Prefix returns the range of the keys that start with prefix.
func Prefix(prefix string) Range {
	q := proof.Prefix(prefix)
	return Range{q.From, q.To}
}

// Get returns a key's value. If the key is verifiably absent, it returns that
// result and [ErrAbsent].
func (c *Client) Get(ctx context.Context, key string) (Result, error) {
	return soleResult(c.Lookup(ctx, key))
}

func soleResult(answer *Answer, err error) (Result, error) {
	if answer == nil {
		return Result{}, err
	}
	if !answer.Results[0].Present {
		err = fmt.Errorf("%.100q is %w", answer.Results[0].Key, ErrAbsent)
	}
	return answer.Results[0], err
}

// Lookup returns a result for each key, present or absent, in the order given and
// all from one epoch.
func (c *Client) Lookup(ctx context.Context, keys ...string) (*Answer, error) {
	if c.root != nil {
		return c.root.lookup(ctx, func(ctx context.Context, g *Client) (*Answer, error) { return g.Lookup(ctx, keys...) })
	}
	reading, err := c.verifier.ReadKeys(keys)
	if err != nil {
		return nil, invalid(err)
	}
	return c.checkValueAges(c.collect(ctx, reading, nil))
}

// LookupRange returns every key in a range, in order and all from one epoch.
func (c *Client) LookupRange(ctx context.Context, r Range) (*Answer, error) {
	if c.root != nil {
		return c.root.lookup(ctx, func(ctx context.Context, g *Client) (*Answer, error) { return g.LookupRange(ctx, r) })
	}
	reading, err := c.verifier.ReadRange(r.From, r.To)
	if err != nil {
		return nil, invalid(err)
	}
	return c.checkValueAges(c.collect(ctx, reading, nil))
}

// collect gets the remaining pages of a reading. replies holds the pages so far.
func (c *Client) collect(ctx context.Context, reading *events.Reading, replies []*reply) (*Answer, error) {
	for reading.Next() != nil {
		r, err := c.ask(ctx, reading, c.defaultTimeouts())
		if err != nil {
			return nil, err
		}
		replies = append(replies, r)
	}
	pages := make([]*events.Page, len(replies))
	for i, r := range replies {
		pages[i] = r.Page
	}
	receipt, err := reading.Receipt(pages)
	if err != nil {
		return nil, err
	}
	return newAnswer(c.dictionary, receipt, replies), nil
}

// Scan is like LookupRange, but holds one page at a time. The range is complete
// only if the iteration ends without an error other than [ErrValueTooOld].
func (c *Client) Scan(ctx context.Context, r Range) iter.Seq2[Result, error] {
	if c.root != nil {
		return c.root.scan(ctx, r)
	}
	return func(yield func(Result, error) bool) {
		reading, err := c.verifier.ReadRange(r.From, r.To)
		if err != nil {
			yield(Result{}, invalid(err))
			return
		}
		c.scan(ctx, reading, yield)
	}
}

func (c *Client) scan(ctx context.Context, reading *events.Reading, yield func(Result, error) bool) {
	var first *events.Page
	for reading.Next() != nil {
		page, err := c.ask(ctx, reading, c.defaultTimeouts())
		if err != nil {
			yield(Result{}, err)
			return
		}
		if first == nil {
			first = page.Page
		}
		for _, result := range page.results(c.dictionary, first) {
			var tooOld error
			if !result.Past {
				tooOld = c.checkValueAge(&result)
			}
			if !yield(result, tooOld) {
				return
			}
		}
	}
}

// Verify checks a receipt against a trust file, with no network and however much
// later. It returns [ErrInvalid] for a file that is no receipt, and [ErrForged]
// for one that was altered.
//
// A receipt of a range may stop before the range's end, and anyone can shorten one.
// Check Answer.Receipt.Partial before you conclude that a key is absent.
//
// With a root file, it also returns [ErrCompromised] for a receipt of a generation whose key
// has been declared stolen, and [ErrExpired] for one that no delegation covers.
func Verify(trust, receipt []byte) (*Answer, error) {
	return VerifyWith(trust, receipt, VerifyOptions{})
}

func verifyReceipt(dictionary *events.Dictionary, receipt []byte) (*Answer, error) {
	opened, err := dictionary.NewVerifier().OpenAnyReceipt(receipt, past.CheckHistory)
	if err != nil {
		return nil, receiptError(err)
	}
	replies := make([]*reply, len(opened.Pages))
	for i, page := range opened.Pages {
		replies[i] = &reply{Page: page, size: len(page.Answer)}
	}
	return newAnswer(dictionary, opened, replies), nil
}
