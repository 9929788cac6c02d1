package mirror

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/past"
)

const (
	// awaitNextEpoch is how long a request about the latest moments waits for the epoch that
	// proves them. An idle publisher signs one every 2 s by default.
	awaitNextEpoch = 3 * time.Second
	// historyTime is how long one receipt of a history is added to.
	historyTime = 2 * time.Second
)

// parseMoments reads the parameters of a request about the past.
func (r *request) parseMoments(path string, values url.Values) (err error) {
	r.isHistory = path == historyPath
	if !r.isHistory {
		r.at, err = parseMoment(values, "at")
		return err
	}
	if len(r.keys) != 1 {
		return errors.New("name one key, as in ?key=AAPL")
	}
	var untilErr error
	r.at, err = parseMoment(values, "after")
	r.until, untilErr = parseMoment(values, "until")
	return cmp.Or(err, untilErr)
}

// parseMoment reads NAME=TIME or NAME_epoch=N. Without either it returns the zero Moment.
func parseMoment(values url.Values, name string) (events.Moment, error) {
	epochName := name + "_epoch"
	switch {
	case values.Has(name) && values.Has(epochName):
		return events.Moment{}, fmt.Errorf("give either %s or %s", name, epochName)
	case values.Has(name):
		t, err := time.Parse(time.RFC3339, values.Get(name))
		if err != nil {
			return events.Moment{}, fmt.Errorf("%s must be a time such as 2026-12-21T14:30:00Z, with any + written as %%2B", name)
		}
		return events.AtTime(t), nil
	case values.Has(epochName):
		epoch, err := strconv.ParseUint(values.Get(epochName), 10, 53)
		if err != nil {
			return events.Moment{}, fmt.Errorf("%s must be the number of an epoch", epochName)
		}
		return events.AtEpoch(epoch), nil
	}
	return events.Moment{}, nil
}

func (r *request) parseGeneration(values url.Values) (err error) {
	if !values.Has("generation") {
		return nil
	}
	r.generation, err = strconv.Atoi(values.Get("generation"))
	if err != nil || r.generation < 1 || !r.isPast() {
		return errors.New("generation must be a number from 1 on, and goes only with a question about the past")
	}
	return nil
}

func (r *request) isPast() bool { return r.isHistory || !r.at.IsZero() }

// A pastReader makes one receipt from the mirror's history. It checks all that it gets as a
// client would, which is what gives the receipt its readable part.
type pastReader struct {
	*gateway
	dictionary *events.Dictionary
	size       int // of the answers so far
}

func (g *gateway) readPast(ctx context.Context, r *request) (receipt *events.Receipt, err error) {
	p := &pastReader{gateway: g, dictionary: g.mirror.dictionary}
	root := g.mirror.generations.holder.Root()
	if r.generation > 0 {
		if root == nil || r.generation > len(root.Generations()) {
			return nil, refuse(http.StatusGone, "the mirror knows of no generation %d", r.generation)
		}
		p.dictionary = root.Generations()[r.generation-1].Dictionary
	}
	if r.isHistory {
		receipt, err = p.readHistory(ctx, r)
	} else {
		receipt, err = p.readState(ctx, r, r.at)
	}
	if err == nil && root != nil {
		receipt.Delegations = root.ForReceipt()
	}
	return receipt, err
}

func (p *pastReader) readState(ctx context.Context, r *request, at events.Moment) (*events.Receipt, error) {
	reading, err := r.begin(p.dictionary.NewVerifier())
	if err != nil {
		return nil, err
	}
	reading.SetMoment(at)
	var pages []*events.Page
	for q := reading.Next(); q != nil && (pages == nil || !r.isOnePage()); q = reading.Next() {
		request := past.PageRequest(p.dictionary, at, q)
		page, err := p.page(ctx, reading, request)
		if err == nil && r.isOnePage() && len(page.Facts) > r.limit {
			request.To = page.Facts[r.limit].Key
			page, err = p.shortPage(ctx, reading, request, page.Evidence)
		}
		if err != nil {
			return nil, err
		}
		if p.size += len(page.Answer); p.size > maxReceipt {
			return nil, errTooLarge
		}
		reading.Advance(page)
		pages = append(pages, page)
	}
	return reading.Receipt(pages)
}

func (p *pastReader) page(ctx context.Context, reading *events.Reading, request *past.Request) (*events.Page, error) {
	answer, err := p.askArchive(ctx, request)
	if err != nil {
		return nil, err
	}
	return checkOwn(reading, answer)
}

// shortPage returns a first page that stops where the request's range does.
func (p *pastReader) shortPage(ctx context.Context, reading *events.Reading, request *past.Request, evidence *events.Evidence) (*events.Page, error) {
	request.Kind = past.LaterPage
	answer, err := p.askArchive(ctx, request)
	if err == nil {
		answer, err = withMoreToCome(p.dictionary, answer)
	}
	if err != nil {
		return nil, err
	}
	return checkOwn(reading, append(evidence.Append(nil), answer...))
}

// readHistory stops early if the history is long. The receipt says where.
func (p *pastReader) readHistory(ctx context.Context, r *request) (*events.Receipt, error) {
	after, err := p.historyStart(ctx, r)
	if err != nil {
		return nil, err
	}
	receipt, err := p.readState(ctx, r, after)
	if err != nil {
		return nil, err
	}
	until := cmp.Or(r.until, events.AtEpoch(receipt.Evidence.Head.Epoch))
	replay := past.NewKeyReplay(p.dictionary, receipt)
	var progress past.Progress
	for began := time.Now(); !replay.Reaches(until); {
		err := p.addChanges(ctx, replay, until, &progress)
		hasSome := len(progress.Proofs) > 0
		if err != nil && !hasSome {
			return nil, err
		}
		isLong := p.size > maxReceipt-maxReply || time.Since(began) > historyTime
		if !replay.Reaches(until) && (err != nil || hasSome && isLong) {
			until = events.AtEpoch(replay.Proven().Epoch)
		}
	}
	receipt.History = &events.History{Until: until, Changes: progress.KeyChanges(r.keys[0], until), Proofs: progress.Proofs}
	return receipt, nil
}

func (p *pastReader) historyStart(ctx context.Context, r *request) (events.Moment, error) {
	if !r.at.IsZero() {
		return r.at, nil
	}
	answer, err := p.askArchive(ctx, &past.Request{Dictionary: p.dictionary.Params.ID, Kind: past.Start, Moment: r.until})
	if err != nil {
		return events.Moment{}, err
	}
	start, err := p.dictionary.OpenBasis(answer)
	return events.AtEpoch(start.Epoch), err
}

func (p *pastReader) addChanges(ctx context.Context, replay *past.Replay, until events.Moment, progress *past.Progress) error {
	answer, err := p.askArchive(ctx, replay.Request(until))
	if err != nil {
		return err
	}
	if p.size += len(answer); p.size > 4*maxReceipt {
		return refuse(http.StatusUnprocessableEntity, "the key's changes within one span are larger than the limit of 16 MiB")
	}
	if useful, err := replay.AddAnswer(answer, until, progress); err != nil || !useful {
		return errors.Join(errors.New("the mirror's own change proofs do not verify"), err)
	}
	return nil
}

// askArchive returns the answer to a request, and waits a little if that needs a later epoch.
func (p *pastReader) askArchive(ctx context.Context, request *past.Request) ([]byte, error) {
	for began := time.Now(); ; bus.Sleep(ctx, 100*time.Millisecond) {
		replies := make(chan *events.Reply, 1)
		p.mirror.submitToArchive(request, maxReply, func(r *events.Reply) { replies <- r })
		select {
		case <-p.mirror.lifetime.Done():
			return nil, errGenerationEnded
		case <-ctx.Done():
			return nil, errLate
		case reply := <-replies:
			if reply.Status != events.Unready || time.Since(began) > awaitNextEpoch {
				return reply.Answer, p.refusalOf(reply)
			}
		}
	}
}

// refusalOf returns nil for a reply that has an answer.
func (p *pastReader) refusalOf(reply *events.Reply) error {
	switch reply.Status {
	case events.Answered:
		return nil
	case events.Invalid:
		return refuse(http.StatusBadRequest, "%s", reply.Reason)
	case events.Gone:
		gone := &refusal{status: http.StatusGone, reason: "the mirror does not hold that history: " + reply.Reason}
		if offer, err := p.dictionary.OpenBasis(reply.Answer); err == nil {
			gone.oldest = &offer
		}
		return gone
	}
	return refuse(http.StatusServiceUnavailable, "the mirror cannot answer (%s) %s", reply.Status, reply.Reason)
}
