package watching

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/rig"
)

// A meddler returns the messages to pass on in place of one. Replies to one request share a route.
type meddler func(route int, message []byte) [][]byte

func faithful(_ int, message []byte) [][]byte { return [][]byte{message} }

func silent(int, []byte) [][]byte { return nil }

// A relay is a second broker, through which clients reach the real one. To them it is the
// only mirror and the only publisher.
type relay struct {
	*rig.Rig

	mu                sync.Mutex
	requests, replies meddler
	routes            []string // the client's reply subject for each route
}

func newRelay(real *rig.Rig) *relay {
	r := &relay{Rig: rig.Open(real.T, real.Dir), requests: faithful, replies: faithful}
	r.StartBroker()
	front := r.Conn()
	back := real.Conn()
	inbox := back.NewInbox() + "."
	_, frontErr := front.Subscribe(r.Signer.Subject(">"), func(msg *nats.Msg) {
		r.mu.Lock()
		defer r.mu.Unlock()
		route := len(r.routes)
		r.routes = append(r.routes, msg.Reply)
		for _, data := range r.requests(route, msg.Data) {
			_ = back.PublishRequest(msg.Subject, inbox+strconv.Itoa(route), data) // fails only once the test is over
		}
	})
	_, backErr := back.Subscribe(inbox+"*", func(msg *nats.Msg) {
		r.mu.Lock()
		defer r.mu.Unlock()
		route, _ := strconv.Atoi(strings.TrimPrefix(msg.Subject, inbox))
		for _, data := range r.replies(route, msg.Data) {
			_ = front.Publish(r.routes[route], data)
		}
	})
	rig.Must(r.T, errors.Join(frontErr, backErr, front.Flush(), back.Flush()))
	return r
}

func (r *relay) meddle(requests, replies meddler) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.requests = requests
	r.replies = replies
}

// lossy drops, repeats and reorders one message in every so many, and replays old ones.
func lossy(random *rand.Rand, oneIn int) meddler {
	var held, seen [][]byte
	return func(_ int, message []byte) [][]byte {
		seen = append(seen, message)
		out := held
		held = nil
		switch random.IntN(4 * oneIn) {
		case 0:
			return out
		case 1:
			return append(out, message, message)
		case 2:
			held = [][]byte{message}
			return out
		case 3:
			return append(out, seen[random.IntN(len(seen))], message)
		}
		return append([][]byte{message}, out...)
	}
}

// lying is like lossy for pushes, and also splices them, ends requests early, and covers its
// tracks: it clears the field by which a watcher notices a lost push. It leaves answers alone.
func lying(random *rand.Rand, oneIn int) meddler {
	lose := lossy(random, oneIn)
	var bodies [][]byte
	return func(route int, message []byte) [][]byte {
		push, err := changes.ParsePush(message)
		if err != nil || push.Kind != changes.PushProof {
			return [][]byte{message}
		}
		bodies = append(bodies, push.Body)
		other := bodies[len(bodies)-1-random.IntN(min(len(bodies), 20))]
		switch random.IntN(6 * oneIn) {
		case 0: // this statement with another's nodes
			push.Body = append(push.Body[:changes.StatementSize:changes.StatementSize], other[changes.StatementSize:]...)
		case 1: // a true proof, perhaps for another question
			push.Body = other
		case 2:
			push.Body = push.Body[:random.IntN(len(push.Body))]
		case 3:
			push = &changes.Push{Kind: changes.PushKind(1 + random.IntN(3)), Mirror: push.Mirror}
		}
		push.After.Term = 0
		push.More = random.IntN(2) == 0
		return lose(route, push.Encode())
	}
}
