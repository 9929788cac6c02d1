package publisher

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/readiness"
)

// A Publisher is a dictionary's leader, or a standby that is ready to become it.
type Publisher struct{ generations *generations }

// A generation is the publisher of the dictionary under one key. It knows nothing of rotations.
type generation struct {
	generations *generations
	// leadsAtOnce says that this process has just made the generation, so no term need be claimed.
	leadsAtOnce bool
	close       func() error // releases the journal; it may be called again

	config    Config
	layout    tree.Layout
	signer    *events.Signer
	journal   *eventlog.Store
	link      *bus.Link
	stream    *eventlog.Stream
	appender  *eventlog.Appender
	metrics   *metrics
	readiness *readiness.Condition

	// state is the newest state that the stream is known to hold. Until the stream
	// has been read, it is the journal's.
	state atomic.Pointer[eventlog.State]

	// These check the clock; see clock.go. Only Run's goroutine uses the last two.
	timer         timer
	brokerTime    time.Time
	brokerAskedAt time.Time
}

// New reads the key, and locks and loads the journal. Run releases it.
func New(c Config) (*Publisher, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	if c.Conn == nil {
		return nil, errors.New("the publisher has no connection")
	}
	c.setDefaults()
	g, err := openGenerations(c)
	if err != nil {
		return nil, err
	}
	return &Publisher{generations: g}, nil
}

// newGeneration locks the journal. It loads that too, unless first is its state.
func newGeneration(c Config, signer *events.Signer, first *eventlog.State, g *generations) (_ *generation, err error) {
	p := &generation{generations: g, config: c, signer: signer, link: bus.NewLink(c.Conn), readiness: readiness.New("publisher", c.Logger)}
	if p.layout, err = c.Scheme.Layout(); err != nil {
		return nil, err
	}
	p.state.Store(first)
	if err := p.openJournal(); err != nil {
		return nil, err
	}
	p.close = sync.OnceValue(func() error {
		p.link.Close()
		return p.journal.Close()
	})
	p.stream = eventlog.NewStreamAt(p.link, p.signer.Dictionary, c.JetStream)
	p.stream.Collect(g.notices)
	p.appender = eventlog.NewAppender(p.stream, p.signer, p.journal, c.Retention, c.Logger)
	p.metrics = p.newMetrics()
	return p, nil
}

// readSigner returns the key in the folder, with the generation that it belongs to: one of
// root's, which may be nil, or else that of the trust file.
func readSigner(c Config, root *events.Root) (*events.Signer, error) {
	path := filepath.Join(c.Dir, KeyFile)
	data, keyErr := os.ReadFile(path)
	if root != nil {
		for _, delegated := range slices.Backward(root.Generations()) {
			if signer, err := delegated.ParseSigner(data); err == nil {
				return signer, nil
			}
		}
	}
	dictionary, err := readDictionary(c)
	if err != nil {
		return nil, err
	}
	if keyErr != nil {
		return nil, fmt.Errorf("%w; only a folder with the publisher's key can publish", keyErr)
	}
	signer, err := dictionary.ParseSigner(data)
	if err != nil {
		return nil, fmt.Errorf("%s is %w; restore it from a backup", path, err)
	}
	return signer, nil
}

func readDictionary(c Config) (_ *events.Dictionary, err error) {
	if c.Trust == nil {
		if c.Trust, err = os.ReadFile(filepath.Join(c.Dir, TrustFile)); err != nil {
			return nil, err
		}
	}
	dictionary, _, err := events.ParseTrustOrRoot(c.Trust)
	return dictionary, err
}

// Run publishes until ctx ends, and then returns nil. It outlasts any trouble
// with the broker, and carries out each rotation that [Rotate] asks for. It returns an
// error if the journal or the trapdoor's arithmetic fails, or if another publisher takes
// over and this is no standby.
func (p *Publisher) Run(ctx context.Context) error { return p.generations.run(ctx) }

// followAndLead moves between the publisher's two roles. A standby becomes the
// leader by taking over, and a leader becomes a standby again when it is deposed.
func (p *generation) followAndLead(ctx context.Context) (err error) {
	state := p.state.Load()
	for {
		if p.config.startsAsStandby() && !p.leadsAtOnce {
			if state, err = p.followUntilTakeover(ctx, state); err != nil {
				return err
			}
		}
		p.leadsAtOnce = false
		err = p.lead(ctx, state)
		if !errors.Is(err, eventlog.ErrDeposed) {
			return err
		}
		if !p.config.Standby {
			return fmt.Errorf("standing down: %w; start with publisher.Config.Standby to follow, or with publisher.Config.Recover to take over", err)
		}
		p.config.Logger.Warn("standing down", "cause", err)
		if state, err = p.journal.Load(); err != nil {
			return err
		}
	}
}

// Ready returns nil while the publisher stores epochs or, as a standby, keeps up
// with them. Otherwise it says why not.
func (p *Publisher) Ready() error { return p.generations.current.Load().readiness.Err() }
