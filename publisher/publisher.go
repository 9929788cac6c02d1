// Package publisher turns signed writes into signed epochs. It is the one trusted
// part of vouch, and the only one that holds the trapdoor.
//
// [Init] makes a dictionary in a folder, and a [Publisher] runs it. A write is
// acknowledged once its epoch is both in the folder's journal and in the stream.
package publisher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/durable"
)

// Config configures a [Publisher]. Only Dir and Conn are required.
type Config struct {
	Dir  string
	Conn *nats.Conn
	// Trust is the content of the trust file, by default that in Dir.
	Trust []byte

	// Interval is the least time between two epochs with writes: 200 ms by default.
	Interval time.Duration
	// ValidFor is how long a basis lasts, the paper's Δ: 10 s by default.
	ValidFor  time.Duration
	Scheme    Scheme
	Retention eventlog.Retention

	// Standby follows the log, and takes over when epochs stop.
	Standby bool
	// Recover rebuilds a missing, damaged or outdated journal from the stream and,
	// unless Standby is set too, takes over at once.
	Recover bool

	Logger  *slog.Logger
	Metrics prometheus.Registerer
	Now     func() time.Time
}

const (
	defaultInterval = 200 * time.Millisecond
	defaultValidFor = 10 * time.Second
)

// Check reports what is wrong with the settings.
func (c *Config) Check() error {
	switch r := c.Retention; {
	case c.Interval < 0:
		return errors.New("the interval cannot be negative")
	case c.ValidFor != 0 && c.ValidFor < 100*time.Millisecond:
		return errors.New("a basis must be valid for at least 100ms")
	case r.Replicas < 0 || r.Replicas > 5:
		return errors.New("a stream has 1 to 5 replicas")
	case r.MaxBytes < 0:
		return errors.New("the stream's byte limit cannot be negative")
	}
	_, err := c.Scheme.Layout()
	return err
}

// A Publisher leads a dictionary, or stands by to.
type Publisher struct {
	config   Config
	layout   tree.Layout
	signer   *events.Signer
	journal  *eventlog.Store
	link     *bus.Link
	stream   *eventlog.Stream
	appender *eventlog.Appender
	metrics  *metrics

	state atomic.Pointer[eventlog.State] // the newest in the stream, as far as is known

	mu      sync.Mutex
	trouble error
}

var errStarting = errors.New("the publisher is starting")

// New reads the key, and locks and loads the journal. Run releases it.
func New(c Config) (*Publisher, error) {
	if err := c.Check(); err != nil {
		return nil, err
	}
	if c.Conn == nil {
		return nil, errors.New("the publisher has no connection")
	}
	c.Interval, c.ValidFor = cmp.Or(c.Interval, defaultInterval), cmp.Or(c.ValidFor, defaultValidFor)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Now == nil {
		c.Now = time.Now
	}
	p := &Publisher{config: c, link: bus.NewLink(c.Conn), trouble: errStarting}
	p.layout, _ = c.Scheme.Layout()
	var err error
	if p.signer, err = readSigner(c); err != nil {
		return nil, err
	}
	if err := p.openJournal(); err != nil {
		return nil, err
	}
	p.stream = eventlog.NewStream(p.link, p.signer.Dictionary)
	p.appender = eventlog.NewAppender(p.stream, p.signer, p.journal, c.Retention, c.Logger)
	p.metrics = p.newMetrics()
	return p, nil
}

func readSigner(c Config) (_ *events.Signer, err error) {
	if c.Trust == nil {
		if c.Trust, err = os.ReadFile(filepath.Join(c.Dir, TrustFile)); err != nil {
			return nil, err
		}
	}
	dictionary, err := events.ParseTrust(c.Trust)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(c.Dir, KeyFile)
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("%w; only a folder with the publisher's key can publish", err)
	}
	signer, err := dictionary.ParseSigner(data)
	if err != nil {
		return nil, fmt.Errorf("%s is %w; restore it from a backup", path, err)
	}
	return signer, nil
}

// openJournal never takes a missing or damaged journal for a new dictionary.
func (p *Publisher) openJournal() error {
	c := &p.config
	path := filepath.Join(c.Dir, JournalFile)
	err := p.loadJournal(path)
	if errors.Is(err, eventlog.ErrDamaged) && c.Recover {
		aside := fmt.Sprintf("%s.damaged-%d", path, c.Now().UnixMilli())
		c.Logger.Warn("setting the journal aside", "as", aside, "cause", err)
		if err = os.Rename(path, aside); err == nil {
			err = p.loadJournal(path)
		}
	}
	if errors.Is(err, eventlog.ErrDamaged) || errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the journal cannot be read: %w; --recover rebuilds it from the stream", err)
	}
	return err
}

func (p *Publisher) loadJournal(path string) (err error) {
	follows := p.config.Standby || p.config.Recover
	if p.journal, err = eventlog.OpenStore(path, p.signer.Dictionary, eventlog.StoreOptions{Create: follows}); err != nil {
		return err
	}
	state, err := p.journal.Load()
	if err == nil && !follows {
		var led bool
		if led, err = p.led(state); err == nil && !led {
			err = fmt.Errorf("%s has followed the log but not led it; start with --standby, or with --recover to take over now", path)
		}
	}
	if err != nil {
		_ = p.journal.Close()
		return err
	}
	p.state.Store(state)
	return durable.SyncDir(p.config.Dir)
}

// led reports whether this journal's publisher signed the term that state is in.
func (p *Publisher) led(state *eventlog.State) (bool, error) {
	term, err := p.journal.Term()
	return state != nil && state.Basis.Term == term, err
}

// Run publishes until ctx ends, and then returns nil. It outlasts any trouble
// with the broker. It returns an error if the journal or the trapdoor's
// arithmetic fails, or if another publisher takes over and this is no standby.
func (p *Publisher) Run(ctx context.Context) (err error) {
	defer p.link.Close()
	defer func() {
		if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
			err = nil
		}
		p.mu.Lock()
		p.trouble = errors.New("the publisher has stopped")
		p.mu.Unlock()
		err = errors.Join(err, p.journal.Close())
	}()
	state := p.state.Load()
	for {
		if p.config.Standby || p.config.Recover {
			if state, err = p.standBy(ctx, state); err != nil {
				return err
			}
		}
		err = p.lead(ctx, state)
		if !errors.Is(err, eventlog.ErrDeposed) {
			return err
		}
		if !p.config.Standby {
			return fmt.Errorf("standing down: %w; start with --standby to follow, or with --recover to take over", err)
		}
		p.config.Logger.Warn("standing down", "cause", err)
		if state, err = p.journal.Load(); err != nil {
			return err
		}
	}
}

// Ready returns nil while the publisher stores epochs or, as a standby, keeps up
// with them. Otherwise it says why not.
func (p *Publisher) Ready() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.trouble
}

// report sets what Ready returns, and logs it when it changes.
func (p *Publisher) report(trouble error) {
	p.mu.Lock()
	before := p.trouble
	p.trouble = trouble
	p.mu.Unlock()
	switch {
	case trouble != nil && (before == nil || before.Error() != trouble.Error()):
		p.config.Logger.Warn("the publisher is held up", "cause", trouble)
	case trouble == nil && before != nil && !errors.Is(before, errStarting):
		p.config.Logger.Info("the publisher goes on")
	}
}

// now is the clock, held back from running behind the previous basis.
func (p *Publisher) now(state *eventlog.State) time.Time {
	if now := p.config.Now(); now.After(state.Basis.Issued) {
		return now
	}
	return state.Basis.Issued
}

// sign returns the epoch after state, and the state that it leads to.
func (p *Publisher) sign(state *eventlog.State, term uint64, b *batch) (*events.Record, *eventlog.State) {
	now := p.now(state)
	basis := events.Basis{Stamp: events.Stamp{Term: term, Epoch: state.Basis.Epoch + 1}, Issued: now, Expires: now.Add(p.config.ValidFor), Root: b.tree.Root()}
	if term != state.Basis.Term {
		basis.Expires = now.Add(-events.ClockSkew) // see [events.Basis.Claim]
	}
	epoch := p.signer.SignEpoch(&state.Basis, basis, b.encoded)
	return epoch, state.Next(epoch.Basis, b.tree, &b.body)
}
