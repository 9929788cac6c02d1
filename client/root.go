package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/roots"
)

// Errors that come of rotations.
var (
	// ErrReplaced says that the key in the client's trust file seems to have been replaced.
	// Nobody vouches for that news, so get the root file from a source that you trust.
	ErrReplaced = errors.New("the publisher's key seems to have been replaced by a rotation")
	// ErrCompromised says that a receipt or a past answer is signed by a key that the root
	// has declared stolen. A thief can sign anything with it, and give it any date.
	ErrCompromised = errors.New("signed by a compromised key")
)

const fetchRootAdvice = "get root.json from the dictionary's operator, and use it in place of trust.json"

// adviseOnRotation tells a reader with a trust file what to do about answers from another dictionary.
func (c *Client) adviseOnRotation(err error) error {
	if c.router.root != nil || !errors.Is(err, events.ErrOtherDictionary) {
		return err
	}
	return fmt.Errorf("%w\nunless the trust file is the wrong one, %w; %s", err, ErrReplaced, fetchRootAdvice)
}

// A rootFollower is the part of a client that holds a root file. It keeps the delegations up
// to date, and has for each generation a client that knows only that generation's trust file.
type rootFollower struct {
	owner  *Client
	holder *roots.Holder
	box    *mailbox // the reply subject of its requests

	mu      sync.Mutex
	clients map[[32]byte]*generation // by id
	askedAt time.Time
}

// A generation reads under one publisher's key, and knows nothing of delegations.
type generation struct {
	*Client
	lifetime context.Context // ends when the root delegates to a later generation
	end      context.CancelFunc
}

func seenRootPath(root *events.Root, stateDir string) string {
	id := root.ID()
	return filepath.Join(stateDir, fmt.Sprintf("seen-root-%x.json", id[:6]))
}

// RecallTrust returns a root file with the later delegations that clients have kept in
// stateDir, which is a Config.StateDir. Give the result to [Verify], so that it knows of any
// compromise that they have seen. A trust file is returned as it is.
func RecallTrust(trust []byte, stateDir string) ([]byte, error) {
	_, root, err := events.ParseTrustOrRoot(trust)
	if root == nil {
		return trust, err
	}
	if root, err = roots.Recall(root, seenRootPath(root, stateDir)); err != nil {
		return nil, err
	}
	return root.File(), nil
}

func newRootFollower(owner *Client, root *events.Root) (f *rootFollower, err error) {
	path := ""
	if dir := owner.config.StateDir; dir != "" {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return nil, err
		}
		path = seenRootPath(root, dir)
		if root, err = roots.Recall(root, path); err != nil {
			return nil, err
		}
	}
	f = &rootFollower{owner: owner, holder: roots.NewHolder(root, path), box: owner.router.open(), clients: make(map[[32]byte]*generation)}
	owner.router.root = f
	_, err = f.generation(root.Newest().Dictionary)
	return f, err
}

// Root returns the delegations that the client knows of, or nil if it holds a trust file.
// Each call of the client asks the mirrors for later ones, at most about once a minute.
func (c *Client) Root() *events.Root {
	if c.root == nil {
		return nil
	}
	return c.root.holder.Root()
}

// generation returns the client for one of the root's generations.
func (f *rootFollower) generation(d *events.Dictionary) (*generation, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if g := f.clients[d.Params.ID]; g != nil {
		return g, nil
	}
	g := &generation{Client: &Client{config: f.owner.config, writer: f.owner.writer, router: f.owner.router}}
	if err := g.setDictionary(d); err != nil {
		return nil, err
	}
	g.lifetime, g.end = context.WithCancel(context.Background())
	if f.holder.Root().Replaces(d) {
		g.end()
	}
	f.clients[d.Params.ID] = g
	return g, nil
}

// receive takes in delegations that anyone may have sent.
func (f *rootFollower) receive(delegations [][]byte) {
	before := f.holder.Root()
	f.holder.Offer(delegations)
	root := f.holder.Root()
	if root == before {
		return
	}
	f.mu.Lock()
	for _, g := range f.clients {
		if root.Replaces(g.dictionary) {
			g.end()
		}
	}
	f.mu.Unlock()
	f.askUnlessWithin(0) // One message may not have held them all.
}

// beforeRequest runs before each of the client's requests. A repeated one is a sign of
// trouble, which may be that the generation has ended.
func (f *rootFollower) beforeRequest(isRepeat bool) {
	if isRepeat {
		f.askUnlessWithin(firstPause)
	} else {
		f.askUnlessWithin(roots.RequestLife * 3 / 4)
	}
}

// askUnlessWithin asks the mirrors for later delegations, unless it has within the given time.
// It does not wait: those that have none stay silent, and send the next when it comes.
func (f *rootFollower) askUnlessWithin(pause time.Duration) {
	f.mu.Lock()
	isDue := time.Since(f.askedAt) >= pause
	if isDue {
		f.askedAt = time.Now()
	}
	f.mu.Unlock()
	if !isDue {
		return
	}
	const repeated = 1 // so that all mirrors are asked, unless the client may ask only one
	newest := f.holder.Root().Newest()
	subject := newest.Dictionary.Subject(querySubject(f.owner.config.Mirror, repeated))
	_ = f.box.publish(subject, roots.Request(newest.Number)) // The client's own request reports a closed client.
}

// current returns the generation of the newest delegation. If that has expired, it waits up
// to the client's time-out for a later one.
func (f *rootFollower) current(ctx context.Context) (*generation, error) {
	giveUp := time.Now().Add(f.owner.config.Timeout)
	for {
		root, changed := f.holder.Watch()
		expired := root.Newest().CheckFresh(f.owner.config.Now())
		if expired == nil {
			return f.generation(root.Newest().Dictionary)
		}
		if f.owner.router.isClosed() {
			return nil, errClosed
		}
		if ctx.Err() != nil || !time.Now().Before(giveUp) {
			return nil, errors.Join(delegationExpired(expired), ctx.Err())
		}
		f.askUnlessWithin(firstPause)
		select {
		case <-changed:
		case <-ctx.Done():
		case <-time.After(min(firstPause, time.Until(giveUp))):
		}
	}
}

func delegationExpired(cause error) error {
	return fmt.Errorf("%w: %w, and no mirror has sent a later one; check the clock, or ask the dictionary's operator to renew it", ErrExpired, cause)
}

// isLive reports whether what a generation has proven may be accepted now.
func (f *rootFollower) isLive(g *generation) bool {
	newest := f.holder.Root().Newest()
	return newest.Dictionary.Params.ID == g.dictionary.Params.ID && newest.CheckFresh(f.owner.config.Now()) == nil
}

// within returns a context that also ends with the generation.
func (g *generation) within(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(g.lifetime, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// close returns any failure to keep what has been seen.
func (f *rootFollower) close() (err error) {
	if cause := f.holder.SaveError(); cause != nil {
		err = fmt.Errorf("the newest delegation could not be remembered: %w", cause)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, g := range f.clients {
		g.latest.persist()
		err = cmp.Or(err, g.latest.failure())
	}
	return err
}
