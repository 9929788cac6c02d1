package mirror

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/rootmetrics"
	"github.com/vouch/vouch/internal/roots"
)

// generations runs one generation's mirror at a time. When the root delegates to a later
// generation, it stops that mirror and starts another from the new first snapshot.
type generations struct {
	config  Config
	holder  *roots.Holder
	notices *eventlog.Notices
	waiters *delegationWaiters
	metrics *rootmetrics.Scope // those of the current generation

	// trustsRoot says that the root came from the mirror's operator. A mirror with a trust
	// file passes on the root that its publisher announces, but does not follow it.
	trustsRoot atomic.Bool
	current    atomic.Pointer[generation]
}

// rootSuffix, after the state file's name, names the file with the delegations seen.
const rootSuffix = ".root.json"

func openGenerations(c Config) (*generations, error) {
	dictionary, root, err := events.ParseTrustOrRoot(c.Trust)
	if err != nil {
		return nil, err
	}
	path := ""
	if root != nil && c.StateFile != "" {
		path = c.StateFile + rootSuffix
		if root, err = roots.Recall(root, path); err != nil {
			return nil, err
		}
		dictionary = root.Newest().Dictionary
	}
	g := &generations{config: c, holder: roots.NewHolder(root, path), waiters: newDelegationWaiters(), metrics: rootmetrics.NewScope(c.Metrics)}
	g.notices = eventlog.NewNotices(g.holder)
	g.trustsRoot.Store(root != nil)
	if err := g.open(dictionary); err != nil {
		return nil, err
	}
	rootmetrics.Register(metricsFactory(c.Metrics, dictionary, c.Name), g.holder, c.Now)
	return g, nil
}

// metricsFactory makes metrics that have a mirror's prefix and labels.
func metricsFactory(registry prometheus.Registerer, d *events.Dictionary, name string) promauto.Factory {
	labels := prometheus.Labels{"dictionary": d.Name(), "mirror": name}
	return promauto.With(prometheus.WrapRegistererWithPrefix("vouch_mirror_", prometheus.WrapRegistererWith(labels, registry)))
}

func (g *generations) open(dictionary *events.Dictionary) error {
	config := g.config
	config.Metrics = g.metrics
	g.metrics.Clear()
	m, err := newGeneration(config, dictionary, g)
	if err == nil {
		g.current.Store(m)
	}
	return err
}

func (g *generations) run(ctx context.Context) error {
	for {
		next, err := g.runCurrent(ctx)
		if next == nil {
			return err
		}
		g.config.Logger.Info("following the dictionary to its next generation", "generation", next.Generation)
		if g.config.StateFile != "" {
			if err := os.Remove(g.config.StateFile); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		if err := g.open(next.Dictionary); err != nil {
			return err
		}
	}
}

// runCurrent serves until ctx ends, or until it can return a delegation to a later generation.
func (g *generations) runCurrent(ctx context.Context) (next *events.Delegation, err error) {
	m := g.current.Load()
	serving, stop := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		defer stop()
		next = g.awaitSuccessor(serving, m.dictionary)
	})
	err = m.run(serving)
	stop()
	watching.Wait()
	m.end()
	if ctx.Err() != nil {
		return nil, err
	}
	return next, err
}

// awaitSuccessor passes each new delegation on to the clients that wait for one. It returns
// the first that the mirror must follow, or nil when ctx ends.
func (g *generations) awaitSuccessor(ctx context.Context, current *events.Dictionary) *events.Delegation {
	for {
		root, changed := g.holder.Watch()
		g.waiters.notify(root)
		if err := g.holder.SaveError(); err != nil {
			g.config.Logger.Warn("cannot keep the newest delegation on disk", "cause", err)
		}
		if err := g.current.Load().leftBehind(); err != nil {
			g.config.Logger.Warn("the mirror can serve no more", "cause", err)
		}
		if g.trustsRoot.Load() && root != nil && root.Replaces(current) {
			return root.Newest()
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil
		}
	}
}

// TrustRoot makes a running mirror follow a root file from now on, as if that had been its
// Config.Trust. The file must come from a trusted source, and delegate to the mirror's dictionary.
func (m *Mirror) TrustRoot(file []byte) error {
	root, err := events.ParseRoot(file)
	if err != nil {
		return err
	}
	g := m.generations
	if _, found := root.Generation(g.current.Load().dictionary.Params.ID); !found {
		return errors.New("the root file has no delegation to the mirror's dictionary")
	}
	g.trustsRoot.Store(true)
	g.holder.Trust(root)
	return nil
}

// leftBehind returns an error if the generation has ended, and the mirror cannot follow.
func (m *generation) leftBehind() error {
	if err := m.stream.CheckNotRetired(); err != nil && !m.generations.trustsRoot.Load() {
		return fmt.Errorf("%w; get root.json from the dictionary's operator, and use it in place of trust.json, for this mirror and for readers", err)
	}
	return nil
}

// errGenerationEnded ends the requests and streams of a generation that has stopped, so that
// their readers ask again.
var errGenerationEnded = refuse(http.StatusServiceUnavailable, "the mirror is stopping, or moving on to the next generation")

// A followingGateway hands each request to the current generation's gateway.
type followingGateway struct {
	generations *generations

	mu      sync.Mutex
	current *gateway
}

func (f *followingGateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	f.gateway().ServeHTTP(w, r)
}

func (f *followingGateway) gateway() *gateway {
	f.mu.Lock()
	defer f.mu.Unlock()
	if m := f.generations.current.Load(); f.current == nil || f.current.mirror != m {
		f.current = m.newGateway()
	}
	return f.current
}
