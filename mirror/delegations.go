package mirror

import (
	"encoding/json"
	"net/http"
	"strconv"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/roots"
)

// maxWaiters bounds the requests for delegations that a mirror holds. A client whose request
// is displaced learns of a rotation a moment later, when its answers stop.
const maxWaiters = 16_384

// delegationWaiters holds the requests of clients that have every delegation so far, so
// that they get the next at once.
type delegationWaiters struct {
	requests *lru.Cache[string, delegationRequest] // by reply subject
}

type delegationRequest struct {
	after      uint64
	maxMessage int64
	send       func([]byte)
	until      time.Time
}

func newDelegationWaiters() *delegationWaiters {
	requests, _ := lru.New[string, delegationRequest](maxWaiters) // fails only for a size below 1
	return &delegationWaiters{requests: requests}
}

// notify answers each request for which root has something.
func (w *delegationWaiters) notify(root *events.Root) {
	for _, subject := range w.requests.Keys() {
		w.answer(subject, root)
	}
}

func (w *delegationWaiters) answer(subject string, root *events.Root) {
	request, _ := w.requests.Peek(subject)
	if time.Now().After(request.until) {
		w.requests.Remove(subject)
	} else if reply := roots.Reply(root, request.after, request.maxMessage); reply != nil {
		w.requests.Remove(subject)
		request.send(reply)
	}
}

// receiveRootRequest reports whether a message asks for delegations or for a retirement, and
// deals with it if so.
func (g *generations) receiveRootRequest(message []byte, replySubject string, limit int, send func([]byte)) bool {
	if id, ok := roots.ParseRetirementRequest(message); ok {
		if retirement := g.notices.Retirement(id); retirement != nil {
			send(retirement)
		}
		return true
	}
	after, ok := roots.ParseRequest(message)
	if ok {
		// The request is held first, so that a delegation which arrives meanwhile is not missed.
		g.waiters.requests.Add(replySubject, delegationRequest{after: after, maxMessage: int64(limit), send: send, until: time.Now().Add(roots.RequestLife)})
		g.waiters.answer(replySubject, g.holder.Root())
	}
	return ok
}

const delegationsPath = "/v1/delegations"

// serveDelegations sends the next of the delegations after a given number, if there are any.
func (g *gateway) serveDelegations(w http.ResponseWriter, r *http.Request) error {
	query := r.URL.Query()
	after, err := strconv.ParseUint(query.Get("after"), 10, 53)
	if err != nil || len(query) != 1 || len(query["after"]) != 1 {
		return refuse(http.StatusBadRequest, "give the number of the newest delegation that you hold, as in ?after=1, and nothing else")
	}
	delegations := [][]byte{}
	if root := g.mirror.generations.holder.Root(); root != nil {
		delegations = append(delegations, events.FitDelegations(root.After(after), maxReply)...)
	}
	body, err := json.Marshal(map[string]any{"version": 1, "delegations": delegations})
	if err == nil {
		sendJSON(w, http.StatusOK, body)
	}
	return err
}
