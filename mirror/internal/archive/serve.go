package archive

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/past"
)

// Bounds on the requests that wait for a worker. The rest get "busy".
const (
	maxJobs     = 64
	longestWait = 5 * time.Second
)

type job struct {
	request  *past.Request
	maxReply int
	respond  func(*events.Reply)
	since    time.Time
}

// Submit answers a request with a reply of at most maxReply bytes. It calls respond once,
// unless the archive stops first. respond must not block.
func (a *Archive) Submit(request *past.Request, maxReply int, respond func(*events.Reply)) {
	j := job{request: request, maxReply: maxReply, respond: respond, since: time.Now()}
	select {
	case a.jobs <- j:
	default:
		a.finish(j, nil, errBusy)
	}
}

func (a *Archive) work(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case j := <-a.jobs:
			answer, err := a.answer(ctx, j)
			a.finish(j, answer, err)
		}
	}
}

// A refusal is an error with the status of its reply.
type refusal struct {
	status events.ReplyStatus
	reason string
	offer  []byte // the basis from which the mirror does hold history, if any
}

func (r *refusal) Error() string { return r.reason }

func refuse(status events.ReplyStatus, format string, args ...any) *refusal {
	return &refusal{status: status, reason: fmt.Sprintf(format, args...)}
}

var errBusy = refuse(events.Busy, "busy: more requests for history are waiting than it can answer; try again, or add mirrors")

func (a *Archive) finish(j job, answer []byte, err error) {
	reply := &events.Reply{Answer: answer}
	if refused, ok := errors.AsType[*refusal](err); ok {
		reply = &events.Reply{Status: refused.status, Reason: refused.reason, Answer: refused.offer}
	} else if err != nil {
		reply = &events.Reply{Status: events.Gone, Reason: "its history of that moment is damaged, or has just been pruned"}
		a.noteDamage(err)
	}
	j.respond(reply)
	a.metrics.requests[reply.Status].Inc()
	a.metrics.latency.Observe(time.Since(j.since).Seconds())
}

func (a *Archive) noteDamage(err error) {
	if errors.Is(err, os.ErrNotExist) {
		return
	}
	a.metrics.damaged.Inc()
	a.metrics.damageLog.Do(func() { a.config.Logger.Warn("cannot read history", "cause", err) })
}

func (a *Archive) answer(ctx context.Context, j job) ([]byte, error) {
	request := j.request
	folders := a.loadedFolders()
	i := slices.IndexFunc(folders, func(f *folder) bool { return f.dictionary.Params.ID == request.Dictionary })
	switch {
	case time.Since(j.since) > longestWait:
		return nil, errBusy
	case folders == nil:
		return nil, refuse(events.Gone, "its history is not open")
	case i < 0:
		return nil, refuse(events.Gone, "it has no history of a dictionary with that id")
	case request.Kind == past.Extent:
		e := a.extent()
		return past.Holdings{Bytes: e.bytes, Oldest: e.oldest.Issued, OldestEpoch: e.oldest.Epoch}.Encode(), nil
	}
	f := folders[i]
	// The latest epochs, or the takeover among them, may still be in the queue.
	answer, err := f.answer(request, j.maxReply)
	refused, _ := errors.AsType[*refusal](err)
	mayBeQueued := refused != nil && refused.status == events.Gone && refused.offer == nil
	if f == a.current && mayBeQueued && f.newestStored().Before(f.lineage().Head.Stamp) {
		a.awaitFlush(ctx)
		answer, err = f.answer(request, j.maxReply)
	}
	if f != a.current && refused != nil && refused.status == events.Unready {
		return nil, refuse(events.Gone, "that generation of the dictionary had ended by then")
	}
	return answer, err
}

func (f *folder) answer(request *past.Request, maxReply int) ([]byte, error) {
	if request.Kind <= past.Changes {
		if err := f.dictionary.Params.CheckQuestion(&request.Question); err != nil {
			return nil, refuse(events.Invalid, "%v", err)
		}
	}
	room := maxReply - events.ReplyOverhead
	switch request.Kind {
	case past.Changes:
		return f.answerChanges(request, room)
	case past.Start:
		return f.answerStart(request.Moment)
	case past.Takeovers:
		return f.answerTakeovers(request.Proven.Term, room), nil
	}
	return f.answerPage(request, room)
}

func (f *folder) answerTakeovers(term uint64, room int) (answer []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, t := range f.takeoversBefore(term) {
		if len(answer)+events.TakeoverSize <= room {
			answer = t.Append(answer)
		}
	}
	return answer
}
