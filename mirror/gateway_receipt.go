package mirror

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/vouch/vouch/events"
)

var (
	errLate     = refuse(http.StatusServiceUnavailable, "the mirror did not answer in time")
	errTooLarge = refuse(http.StatusUnprocessableEntity, "the answer is larger than the limit of 4 MiB; ask for fewer keys")
)

// ask puts a query through the mirror's queue.
func (g *gateway) ask(ctx context.Context, q *events.Query) (*events.Reply, error) {
	const overhead = 64
	size := overhead + len(q.From) + len(q.To)
	for _, key := range q.Keys {
		size += len(key)
	}
	replies := make(chan *events.Reply, 1)
	g.mirror.submit(&job{query: q, size: size, maxReply: maxReply, ended: ctx.Done(), respond: func(r *events.Reply) { replies <- r }})
	select {
	case reply := <-replies:
		if reply.Status == events.Busy {
			return nil, busy("too many queries are waiting")
		}
		return reply, nil
	case <-g.mirror.lifetime.Done():
		return nil, errGenerationEnded
	case <-ctx.Done():
		return nil, errLate
	}
}

// await waits a limited time for the mirror to reach an epoch, and reports whether it has.
func (g *gateway) await(ctx context.Context, least events.Stamp, wait time.Duration) (bool, error) {
	if g.mirror.versions.hasReached(least) {
		return true, nil
	}
	ctx, cancel := context.WithTimeout(ctx, wait+readTimeout)
	defer cancel()
	_, err := g.ask(ctx, &events.Query{Health: true, Least: least, Wait: wait})
	return g.mirror.versions.hasReached(least), err
}

// deliver hands the newest epoch's receipt to write, and says which epoch that was.
func (g *gateway) deliver(ctx context.Context, r *request, write func(receipt []byte)) (events.Stamp, error) {
	body, stamp, err := g.encode(ctx, r)
	if err != nil {
		return stamp, err
	}
	if !g.sending.TryAcquire(int64(len(body))) {
		return stamp, errSlowReaders
	}
	defer g.sending.Release(int64(len(body)))
	write(body)
	return stamp, nil
}

func (g *gateway) encode(ctx context.Context, r *request) (body []byte, stamp events.Stamp, err error) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	slots, read := g.proving, g.read
	if r.isPast() {
		slots, read = g.provingPast, g.readPast
	}
	if slots.Acquire(ctx, 1) != nil {
		return nil, stamp, errLate
	}
	defer slots.Release(1)
	receipt, err := read(ctx, r)
	if err != nil {
		return nil, stamp, err
	}
	// A key named many times is proved once, but its value is written out each time.
	size := 0
	for _, fact := range receipt.Facts {
		size += len(fact.Value)
	}
	if size > maxReceipt {
		return nil, stamp, errTooLarge
	}
	body, err = receipt.MarshalJSON()
	return body, receipt.Basis.Stamp, err
}

// read answers the whole question, or one page of a range. It checks the answers as a
// client would, which is what gives the receipt its readable part.
func (g *gateway) read(ctx context.Context, r *request) (*events.Receipt, error) {
	v := g.mirror.versions.newest()
	if v == nil {
		return nil, refuse(http.StatusServiceUnavailable, "the mirror has no epoch to serve yet")
	}
	// Change proofs run ahead of the rebuild, and their reader would take an earlier epoch for a rollback.
	if v.basis.Before(r.seen) && !g.mirror.applied.Load().Basis.Before(r.seen) {
		return nil, busy(fmt.Sprintf("epoch %d has arrived but is not yet recomputed", r.seen.Epoch))
	}
	reading, err := r.begin(g.verifier)
	if err != nil {
		return nil, err
	}
	var pages []*events.Page
	size := 0
	for q := reading.Next(); q != nil && (pages == nil || !r.isOnePage()); q = reading.Next() {
		q.Root = v.basis.Root
		answer, err := g.page(ctx, q, r.pageEnd(v))
		if err != nil {
			return nil, err
		}
		size += len(answer)
		if size > maxReceipt {
			return nil, errTooLarge
		}
		page, err := checkOwn(reading, answer)
		if err != nil {
			return nil, err
		}
		reading.Advance(page)
		pages = append(pages, page)
	}
	return reading.Receipt(pages)
}

func checkOwn(reading *events.Reading, answer []byte) (*events.Page, error) {
	page, err := reading.Check(answer)
	if err != nil {
		return nil, fmt.Errorf("the mirror's own answer does not verify: %w", err)
	}
	return page, nil
}

// pageEnd returns the first key of the range beyond the request's limit, if any.
func (r *request) pageEnd(v *version) string {
	if !r.isOnePage() {
		return ""
	}
	left := r.limit
	for key := range v.tree.Keys(r.from) {
		if r.to != "" && key >= r.to {
			break
		}
		if left == 0 {
			return key
		}
		left--
	}
	return ""
}

// page returns the answer to q or, unless end is empty, to its part below that key.
func (g *gateway) page(ctx context.Context, q *events.Query, end string) ([]byte, error) {
	if end != "" {
		q.To = end
	}
	reply, err := g.ask(ctx, q)
	switch {
	case err != nil:
		return nil, err
	case reply.Status != events.Answered:
		return nil, refuse(http.StatusServiceUnavailable, "the mirror cannot answer (%s) %s", reply.Status, reply.Reason)
	case end == "":
		return reply.Answer, nil
	}
	return withMoreToCome(g.mirror.dictionary, reply.Answer)
}

// withMoreToCome turns the answer about a shorter range into the first page of a longer one.
// The two differ only in a flag.
func withMoreToCome(d *events.Dictionary, answer []byte) ([]byte, error) {
	f, err := d.Params.Parse(answer[events.BasisSize:])
	if err != nil {
		return nil, err
	}
	f.More = true
	return f.Append(answer[:events.BasisSize:events.BasisSize]), nil
}
