package client

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
)

// Errors of reads.
var (
	// ErrAbsent says that a key is verifiably not in the dictionary.
	ErrAbsent = errors.New("verified absent")
	// ErrForged says that an answer came that the publisher does not vouch for.
	ErrForged = errors.New("forged answer")
	// ErrExpired says that an answer was genuine, but too old or from the future.
	ErrExpired = errors.New("expired answer")
	// ErrRolledBack says that an answer was from before an epoch that the client had seen.
	ErrRolledBack = errors.New("rolled-back answer")
	// ErrUnreachable says that no broker, mirror or publisher answered in time.
	ErrUnreachable = errors.New("unreachable")
	// ErrMoved says that a long answer could not be completed, because no mirror still
	// holds the epoch of its first page. Ask again.
	ErrMoved = errors.New("the pages could not all come from one epoch")
)

// ErrInvalid says that a key, value, range or write is past a limit or makes no
// sense for this dictionary. Nothing was written.
var ErrInvalid = errors.New("invalid request")

// A ForkError is evidence that the publisher's key signed two different bases for
// one term and epoch. It matches [ErrForged].
type ForkError struct{ Seen, Offered events.Basis }

func (e *ForkError) Error() string {
	return fmt.Sprintf("fork: the publisher's key signed two bases for epoch %d of term %d, as happens if its folder is copied, or restored from an old copy: %x and %x",
		e.Seen.Epoch, e.Seen.Term, e.Seen.Bytes(), e.Offered.Bytes())
}

func (e *ForkError) Unwrap() error { return ErrForged }

// Config configures a [Client]. Only Trust and Conn are required.
type Config struct {
	// Trust is the content of the trust file or, for a client that follows rotations, the root file.
	Trust []byte
	Conn  *nats.Conn
	// WriterKey is the content of a listed writer's key file. Only writes need it.
	WriterKey []byte

	// MaxAge, unless 0, refuses answers issued longer ago, even if not yet expired.
	MaxAge time.Duration
	// MaxValueAge, unless 0, withholds each value that was last written that long ago or
	// longer, by this client's clock. A read then returns [ErrValueTooOld] together with
	// its results, and a scan or a watch yields it with the result and goes on.
	MaxValueAge time.Duration
	// Mirror, unless empty, names the only mirror to ask.
	Mirror string
	// Timeout bounds the time to get and verify each page of an answer: 5 s by default.
	Timeout time.Duration
	// WriteTimeout bounds how long a write goes on with no sign of progress from the
	// publisher: 10 s by default, which outlasts a failover.
	WriteTimeout time.Duration
	// StateDir, unless empty, is a folder in which the latest epoch and delegation seen are
	// kept, so that later clients refuse earlier ones too. It is made if need be.
	StateDir string
	// AllowCompromised lets a client with a root file read the past of a generation whose key
	// has been declared stolen. Such results are marked: see [VerifyOptions].
	AllowCompromised bool

	// Now is the clock by which answers are judged and writes are dated: time.Now by default.
	Now func() time.Time
}

// A Client is safe for concurrent use.
type Client struct {
	config     Config
	dictionary *events.Dictionary
	verifier   *events.Verifier
	writer     *events.SigningKey
	router     *replyRouter
	latest     *latestBasis
	// root is nil unless the client holds a root file. Then dictionary, verifier and latest
	// are nil instead, and each call goes to the client that root has for a generation.
	root *rootFollower
	// ended is the last basis of the dictionary, once that is known to be a generation that has ended.
	ended atomic.Pointer[events.Basis]

	mu      sync.Mutex
	senders []*sender // those with no write under way

	historyMirror atomic.Pointer[string] // the name of the mirror that last answered about the past
}

// New returns a client. It does not use the network.
func New(c Config) (*Client, error) {
	dictionary, root, err := events.ParseTrustOrRoot(c.Trust)
	if err != nil {
		return nil, err
	}
	switch {
	case c.Conn == nil:
		return nil, errors.New("the client has no connection")
	case c.MaxAge < 0 || c.MaxValueAge < 0 || c.Timeout < 0 || c.WriteTimeout < 0:
		return nil, fmt.Errorf("%w: an age or time-out is negative", ErrInvalid)
	case c.Mirror != "" && events.CheckName(c.Mirror) != nil:
		return nil, invalid(events.CheckName(c.Mirror))
	}
	if err := bus.CheckInbox(c.Conn); err != nil {
		return nil, invalid(err)
	}
	c.Timeout = cmp.Or(c.Timeout, 5*time.Second)
	c.WriteTimeout = cmp.Or(c.WriteTimeout, 10*time.Second)
	if c.Now == nil {
		c.Now = time.Now
	}
	client := &Client{router: newReplyRouter(c.Conn)}
	if c.WriterKey != nil {
		if client.writer, err = events.ParseSigningKey(c.WriterKey); err != nil {
			return nil, fmt.Errorf("the writer's key is %w", err)
		}
	}
	c.WriterKey = nil
	client.config = c
	if root != nil {
		client.root, err = newRootFollower(client, root)
	} else {
		err = client.setDictionary(dictionary)
	}
	if err != nil {
		return nil, err
	}
	return client, nil
}

func (c *Client) setDictionary(d *events.Dictionary) (err error) {
	c.dictionary = d
	c.verifier = d.NewVerifier()
	c.latest, err = openLatestBasis(d, c.config.StateDir)
	return err
}

// Close ends the client's subscription, and leaves the caller's connection open.
// It reports any failure to keep the latest epoch in StateDir.
func (c *Client) Close() error {
	c.router.close()
	if c.root != nil {
		return c.root.close()
	}
	c.latest.persist()
	return c.latest.failure()
}

func invalid(err error) error { return fmt.Errorf("%w: %w", ErrInvalid, err) }
