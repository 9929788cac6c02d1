package mirror

import (
	"encoding/base64"
	"net/http"
	"slices"
	"sync"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/internal/changes"
)

// streamBudget is how many bytes of proofs a stream takes from the mirror at a time. It takes
// more only when its reader has had those, so a slow reader falls behind and holds little.
const streamBudget = 64 << 10

// serveChanges sends change proofs as server-sent events, for as long as the reader stays.
func (g *gateway) serveChanges(w http.ResponseWriter, r *http.Request, asked *request) error {
	request := &changes.Request{
		Question:   g.question(asked),
		Proven:     asked.proven,
		Last:       asked.last,
		EveryEpoch: asked.everyEpoch,
		Wait:       heartbeat,
		Budget:     streamBudget,
	}
	stream := &eventStream{writer: w}
	stream.comment("changes follow")
	for stream.err == nil && r.Method != http.MethodHead && r.Context().Err() == nil {
		if refusal := g.relay(r, request, stream); refusal != nil {
			stream.refuse(*refusal)
			break
		}
	}
	return nil
}

// question returns the request's question in positions, as the hub takes it.
func (g *gateway) question(r *request) proof.Question {
	q := proof.Question{From: r.from, To: r.to}
	for _, key := range r.keys {
		q.Keys = append(q.Keys, g.mirror.dictionary.Params.Position(key))
	}
	slices.Sort(q.Keys)
	q.Keys = slices.Compact(q.Keys)
	return q
}

// relay passes the pushes of one request to the stream. If it returns nil and the stream is
// still open, the request has become the next one.
func (g *gateway) relay(r *http.Request, request *changes.Request, stream *eventStream) *errorBody {
	if !g.watching.TryAcquire(1) {
		return &errorBody{Error: "the mirror is busy: too many streams were opened lately", Busy: true}
	}
	buffer := &pushBuffer{gateway: g, arrived: make(chan struct{}, 1)}
	defer buffer.close()
	g.mirror.watchers.Watch(request, maxReply, buffer.add)
	for sent := 0; stream.err == nil; {
		select {
		case <-r.Context().Done():
			return nil
		case <-g.mirror.lifetime.Done():
			return &errorBody{Error: errGenerationEnded.Error(), Busy: true}
		case <-buffer.arrived:
		}
		for _, push := range buffer.after(sent) {
			sent++
			switch push.Kind {
			case changes.PushProof:
				stream.data(base64.StdEncoding.AppendEncode(nil, push.Body))
			case changes.PushEnd:
				stream.comment("still here")
				return nil
			default:
				return &errorBody{Error: string(push.Body), Busy: push.Kind == changes.PushBusy}
			}
		}
	}
	return nil
}

// A pushBuffer holds one request's pushes, and counts them against what the gateway may
// hold for slow readers.
type pushBuffer struct {
	gateway *gateway
	arrived chan struct{}

	mu     sync.Mutex
	pushes []*changes.Push
	bytes  int64
	closed bool
}

func (b *pushBuffer) add(push *changes.Push) {
	if push.Kind != changes.PushProof {
		b.gateway.watching.Release(1) // it is the request's last
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return
	}
	if size := int64(len(push.Body)); b.gateway.sending.TryAcquire(size) {
		b.bytes += size
	} else {
		push = &changes.Push{Kind: changes.PushBusy, Body: []byte(errSlowReaders.Error())}
	}
	b.pushes = append(b.pushes, push)
	signal(b.arrived)
}

// after returns the pushes that follow the first count.
func (b *pushBuffer) after(count int) []*changes.Push {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.pushes[count:]
}

func (b *pushBuffer) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	b.gateway.sending.Release(b.bytes)
}
