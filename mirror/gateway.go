package mirror

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/vouch/vouch/events"
)

// The gateway's limits, which docs/web.md lists.
const (
	maxRequests  = 256      // gets and scans in progress
	maxStreams   = 1024     // open watches
	maxWatching  = 4096     // streams of changes, with those that were closed within a heartbeat
	maxPastReads = 8        // receipts of the past in the making
	maxReceipt   = 4 << 20  // bytes of answers, and of values, in one receipt
	maxSending   = 64 << 20 // bytes of receipts that readers have yet to take

	catchUp     = 2 * time.Second  // for an epoch that the reader has seen elsewhere
	readTimeout = 10 * time.Second // to make one receipt
	sendTimeout = 30 * time.Second // for the reader to take it
	heartbeat   = 10 * time.Second // the longest silence on a stream
)

type gateway struct {
	mirror   *generation
	verifier *events.Verifier

	requests, streams *semaphore.Weighted
	sending           *semaphore.Weighted
	// watching counts the requests in the mirror's hub. One outlasts a reader that leaves, so
	// without it, readers that come and go could take the places of NATS watchers.
	watching *semaphore.Weighted
	// proving keeps HTTP readers, however many wake at an epoch, from filling the
	// queue that they share with NATS clients.
	proving *semaphore.Weighted
	// provingPast does the same for the archive's queue.
	provingPast *semaphore.Weighted
}

// Gateway returns the mirror's HTTP interface: /v1/get, /v1/scan and /v1/history, whose bodies
// are receipts; /v1/watch, which sends one receipt after another as server-sent
// events; and /v1/changes, which sends change proofs in that way. Each handler
// returned has limits of its own. A stream lasts until its request's context ends.
func (m *Mirror) Gateway() http.Handler { return &followingGateway{generations: m.generations} }

func (m *generation) newGateway() *gateway {
	return &gateway{
		mirror:   m,
		verifier: m.dictionary.NewVerifier(),
		requests: semaphore.NewWeighted(maxRequests),
		streams:  semaphore.NewWeighted(maxStreams),
		watching: semaphore.NewWeighted(maxWatching),
		sending:  semaphore.NewWeighted(maxSending),
		proving:  semaphore.NewWeighted(int64(workers())),

		provingPast: semaphore.NewWeighted(maxPastReads),
	}
}

// A refusal is an error with its HTTP status.
type refusal struct {
	status int
	reason string
	oldest *events.Basis // the history that is on offer in place of what was asked for, if any
}

func (r *refusal) Error() string { return r.reason }

func refuse(status int, format string, args ...any) error {
	return &refusal{status: status, reason: fmt.Sprintf(format, args...)}
}

func busy(why string) error {
	return refuse(http.StatusServiceUnavailable, "the mirror is busy: %s", why)
}

// An errorBody is an error as the gateway sends it.
type errorBody struct {
	Error string `json:"error"`
	// Busy, at the end of a stream of changes, says that asking again may help.
	Busy bool `json:"busy,omitempty"`
	// Oldest and OldestEpoch say from when the mirror does hold history.
	Oldest      string  `json:"oldest,omitempty"`
	OldestEpoch *uint64 `json:"oldest_epoch,omitempty"`
}

func (e errorBody) encode() []byte {
	body, _ := json.Marshal(e) // strings always encode
	return body
}

func (g *gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Access-Control-Allow-Origin", "*")
	h.Set("Access-Control-Expose-Headers", "Retry-After")
	h.Set("Cache-Control", "no-store")
	h.Set("Content-Security-Policy", "default-src 'none'; frame-ancestors 'none'")
	h.Set("X-Content-Type-Options", "nosniff")
	err := g.route(w, r)
	if err == nil {
		return
	}
	status := http.StatusInternalServerError
	body := errorBody{Error: err.Error()}
	if refused, ok := errors.AsType[*refusal](err); ok {
		status = refused.status
		if offer := refused.oldest; offer != nil {
			body.Oldest = events.FormatTime(offer.Issued)
			body.OldestEpoch = &offer.Epoch
		}
	}
	if status == http.StatusServiceUnavailable {
		h.Set("Retry-After", "1")
	}
	sendJSON(w, status, body.encode())
}

// route returns an error only if it has sent nothing.
func (g *gateway) route(w http.ResponseWriter, r *http.Request) error {
	parameters, known := routes[r.URL.Path]
	if !known {
		return refuse(http.StatusNotFound, "the gateway has /v1/get, /v1/scan, /v1/history, /v1/watch and /v1/changes")
	}
	const methods = "GET, HEAD, OPTIONS"
	switch r.Method {
	case http.MethodGet, http.MethodHead:
	case http.MethodOptions:
		w.Header().Set("Access-Control-Allow-Methods", methods)
		w.Header().Set("Access-Control-Allow-Headers", "*")
		w.Header().Set("Access-Control-Max-Age", "86400")
		w.WriteHeader(http.StatusNoContent)
		return nil
	default:
		w.Header().Set("Allow", methods)
		return refuse(http.StatusMethodNotAllowed, "the gateway only reads; use GET")
	}
	if r.URL.Path == delegationsPath {
		return g.serveDelegations(w, r)
	}
	ask, err := parseRequest(r.URL, parameters)
	if err == nil {
		_, err = ask.begin(g.verifier)
	}
	if err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}

	switch r.URL.Path {
	case watchPath:
		return g.serveWithin(g.streams, errTooManyStreams, g.serveReceipts, w, r, ask)
	case changesPath:
		return g.serveWithin(g.streams, errTooManyStreams, g.serveChanges, w, r, ask)
	}
	return g.serveWithin(g.requests, errTooManyRequests, g.serveOnce, w, r, ask)
}

var (
	errTooManyRequests = busy("it has its limit of 256 requests")
	errTooManyStreams  = busy("it has its limit of 1,024 streams")
	errSlowReaders     = busy("slow readers hold its limit of 64 MiB")
)

// A handler returns an error only if it has sent nothing.
type handler func(http.ResponseWriter, *http.Request, *request) error

// serveWithin serves a request while it holds one of the slots, or else returns errFull.
func (g *gateway) serveWithin(slots *semaphore.Weighted, errFull error, serve handler, w http.ResponseWriter, r *http.Request, ask *request) error {
	if !slots.TryAcquire(1) {
		return errFull
	}
	defer slots.Release(1)
	// A mirror that stays behind answers anyway: the reader can then tell that it is.
	if _, err := g.await(r.Context(), ask.seen, catchUp); err != nil {
		return err
	}
	return serve(w, r, ask)
}

func (g *gateway) serveOnce(w http.ResponseWriter, r *http.Request, ask *request) error {
	_, err := g.deliver(r.Context(), ask, func(receipt []byte) { sendJSON(w, http.StatusOK, receipt) })
	return err
}

func sendJSON(w http.ResponseWriter, status int, body []byte) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	w.WriteHeader(status)
	_ = send(w, body, []byte("\n")) // nobody is left to tell
}

// send gives the reader a bounded time to take the parts.
func send(w http.ResponseWriter, parts ...[]byte) error {
	control := http.NewResponseController(w)
	_ = control.SetWriteDeadline(time.Now().Add(sendTimeout)) // a wrapped writer may have none
	for _, part := range parts {
		if _, err := w.Write(part); err != nil {
			return err
		}
	}
	return control.Flush()
}
