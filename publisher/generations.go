package publisher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/rootmetrics"
	"github.com/vouch/vouch/internal/roots"
)

// pollInterval is how often the publisher looks in its folder for a new root or a rotation.
const pollInterval = 100 * time.Millisecond

// generations runs one generation's publisher at a time, which knows nothing of rotations. To
// rotate, it stops that publisher as a shutdown would, and starts another with the next key.
type generations struct {
	config  Config
	stage   stage
	holder  *roots.Holder
	notices *eventlog.Notices
	metrics *rootmetrics.Scope // those of the current generation
	current atomic.Pointer[generation]

	// Only Run's goroutine uses these.
	rotation  *rotation   // nil unless one has been taken up
	rootInfo  fs.FileInfo // of the root file when it was last read
	warnedDue uint64      // the number of the last delegation whose renewal was urged
}

func openGenerations(c Config) (*generations, error) {
	g := &generations{config: c, stage: stage{c.Dir}, metrics: rootmetrics.NewScope(c.Metrics)}
	if err := g.finishInterruptedMove(); err != nil {
		return nil, err
	}
	root, err := startingRoot(c)
	if err != nil {
		return nil, err
	}
	g.holder = roots.NewHolder(root, filepath.Join(c.Dir, RootFile))
	g.notices = eventlog.NewNotices(g.holder)
	signer, err := readSigner(c, root)
	if err != nil {
		return nil, err
	}
	if err := g.open(signer, nil); err != nil {
		return nil, err
	}
	rootmetrics.Register(metricsFactory(c.Metrics, signer.Dictionary), g.holder, c.Now)
	if _, err := os.Stat(filepath.Join(c.Dir, RootKeyFile)); err == nil {
		c.Logger.Warn("the root key is in the publisher's folder, so a thief would get both; move it to a machine without a network")
	}
	return g, nil
}

func (g *generations) finishInterruptedMove() error {
	if !g.stage.has(JournalFile) {
		return nil
	}
	lock := g.stage.lock()
	if err := lock.Lock(); err != nil {
		return err
	}
	defer func() { _ = lock.Unlock() }()
	return g.stage.finishMove(g.logStep)
}

// startingRoot returns the later of the folder's root and the one in c.Trust, or nil.
func startingRoot(c Config) (*events.Root, error) {
	root, err := stage{c.Dir}.readRootInForce()
	if err != nil || !events.IsRootFile(c.Trust) {
		return root, err
	}
	given, err := events.ParseRoot(c.Trust)
	if err != nil {
		return nil, err
	}
	return roots.Later(root, given)
}

// open makes signer's generation the current one. first is its first state, if this
// publisher has just made that, and nil if the journal is to be read.
func (g *generations) open(signer *events.Signer, first *eventlog.State) error {
	if err := g.tidyFolder(signer.Dictionary); err != nil {
		return err
	}
	g.recallRetirements()
	config := g.config
	config.Metrics = g.metrics
	g.metrics.Clear()
	p, err := newGeneration(config, signer, first, g)
	if err == nil {
		g.current.Store(p)
	}
	return err
}

func (g *generations) recallRetirements() {
	root := g.holder.Root()
	if root == nil {
		return
	}
	for _, earlier := range root.Generations() {
		if message, err := os.ReadFile(retirementPath(g.config.Dir, earlier.Number)); err == nil {
			g.notices.KeepRetirement(earlier.Dictionary, message)
		}
	}
}

// tidyFolder finishes what an operator begins by copying a later generation's key into the folder.
func (g *generations) tidyFolder(d *events.Dictionary) error {
	root := g.holder.Root()
	if root == nil {
		return nil
	}
	own, found := root.Generation(d.Params.ID)
	if !found {
		return fmt.Errorf("the root file has no delegation to the key in %s; if it is another dictionary's, remove it", g.config.Dir)
	}
	path := filepath.Join(g.config.Dir, JournalFile)
	for _, earlier := range root.Generations()[:own.Number-1] {
		if journal, err := eventlog.OpenStore(path, earlier.Dictionary, eventlog.StoreOptions{}); err == nil {
			return errors.Join(journal.Close(), os.Rename(path, oldJournalPath(g.config.Dir, earlier.Number)), writeTrustFile(g.config.Dir, d))
		}
	}
	return nil
}

func (g *generations) run(ctx context.Context) error {
	defer g.dropRotation()
	for {
		p := g.current.Load()
		err := g.goOn(ctx, p, g.serve(ctx, p))
		if err == nil && ctx.Err() == nil {
			continue
		}
		if ctx.Err() != nil && errors.Is(err, ctx.Err()) {
			err = nil
		}
		p = g.current.Load()
		p.readiness.Stop()
		return errors.Join(err, p.close())
	}
}

// errDraftReady stops a leader, because the next generation is ready to take its place.
var errDraftReady = errors.New("the next generation has been built")

// serve runs p until it stops by itself or must be stopped, and returns why.
func (g *generations) serve(ctx context.Context, p *generation) error {
	if err := p.stream.CheckNotRetired(); err != nil {
		return err
	}
	running, stop := context.WithCancel(ctx)
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- p.followAndLead(running) }()
	for {
		reason := p.stream.CheckNotRetired()
		select {
		case err := <-ended:
			return cmp.Or(ctx.Err(), p.stream.CheckNotRetired(), err)
		case err := <-g.rotation.drafted():
			reason = g.draftEnded(p, err)
		case <-time.After(g.rotation.pollInterval()):
			g.reloadRoot()
			g.warnOfExpiry()
			g.attendToStage(p)
		}
		if reason == nil {
			continue
		}
		stop()
		if err := <-ended; !errors.Is(err, context.Canceled) && errors.Is(reason, errDraftReady) {
			return err
		}
		return reason
	}
}

// reloadRoot takes in the root file if it has changed, as it does by [AcceptRoot].
func (g *generations) reloadRoot() {
	path := filepath.Join(g.config.Dir, RootFile)
	info, err := os.Stat(path)
	if err != nil || g.rootInfo != nil && os.SameFile(info, g.rootInfo) && info.ModTime().Equal(g.rootInfo.ModTime()) && info.Size() == g.rootInfo.Size() {
		return
	}
	g.rootInfo = info
	root, err := g.stage.readRootInForce()
	if root == nil {
		g.config.Logger.Warn("cannot read the root file", "cause", err)
		return
	}
	if _, found := root.Generation(g.current.Load().signer.Params.ID); !found {
		g.config.Logger.Warn("ignoring a root file that has no delegation to this publisher's key", "file", path)
		return
	}
	g.holder.Trust(root)
	newest := g.holder.Root().Newest()
	g.config.Logger.Info("holding a delegation", "number", newest.Number, "generation", newest.Generation, "expires", newest.Expires)
}

func (g *generations) warnOfExpiry() {
	root := g.holder.Root()
	if root == nil || root.Newest().Number == g.warnedDue || !root.Newest().RenewalDue(g.config.Now()) {
		return
	}
	g.warnedDue = root.Newest().Number
	g.config.Logger.Warn("readers will refuse all answers once the delegation expires; renew it with publisher.RequestRenewal", "expires", root.Newest().Expires)
}

// awaitNextKey keeps a standby whose generation has ended out of the way, until it has been
// given the key of the one that goes on.
func (g *generations) awaitNextKey(ctx context.Context, p *generation) error {
	p.readiness.Set(fmt.Errorf("%w, so this standby will not take over; copy %s and %s from the leader's folder into %s",
		eventlog.ErrRetired, KeyFile, RootFile, g.config.Dir))
	var readNoticesAt time.Time
	for bus.Sleep(ctx, pollInterval) {
		g.reloadRoot()
		root := g.holder.Root()
		signer, err := readSigner(g.config, root)
		if err == nil && signer.Params.ID != p.signer.Params.ID && (root == nil || !root.Replaces(signer.Dictionary)) {
			g.config.Logger.Info("following the dictionary to its next generation")
			return errors.Join(p.close(), g.open(signer, nil))
		}
		// The key may be that of a delegation which was announced after the standby stopped reading.
		if err != nil && time.Since(readNoticesAt) > time.Second {
			_ = p.stream.ReadNotices(ctx) // It is tried again.
			readNoticesAt = time.Now()
		}
	}
	return ctx.Err()
}

// Root returns the newest delegations that the publisher knows of, or nil if it has no root.
func (p *Publisher) Root() *events.Root { return p.generations.holder.Root() }

// redirectWrite answers a write that was signed for an earlier generation with the delegations
// that its sender lacks. It reports whether the message was such a write.
func (p *generation) redirectWrite(message []byte, replySubject string) bool {
	root := p.generations.holder.Root()
	if root == nil {
		return false
	}
	for _, earlier := range root.Generations() {
		if !root.Replaces(earlier.Dictionary) {
			continue
		}
		if _, err := earlier.OpenWritePart(message); err == nil {
			reply := roots.Reply(root, earlier.FirstDelegation, p.link.Conn().MaxPayload())
			_ = p.link.Conn().Publish(replySubject, reply) // A sender that hears nothing asks again.
			return true
		}
	}
	return false
}
