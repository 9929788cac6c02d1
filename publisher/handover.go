package publisher

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/durable"
	"github.com/vouch/vouch/internal/roots"
)

// This file carries out a rotation in the publisher. The leader goes on while a draft of the
// next generation's tree is built. Then it is stopped, and the rest is the pause in writes:
//
//  1. The retirement is appended after the journal's last epoch. That is fenced, so the old
//     generation ends there for every publisher.
//  2. The draft takes in the last changes, and becomes the first snapshot of a new journal.
//  3. The new files take the old ones' place, and the new generation starts to lead.
//
// A publisher that is killed before step 1 starts again in the old generation. One that is
// killed later finds its own retirement or the new journal, and goes on from there.

// A rotation is one that the publisher has taken up.
type rotation struct {
	lock   *flock.Flock
	signed *events.Root
	draft  *draft // nil once the next generation is the current one

	building  chan error // nil unless a goroutine is building the draft
	stoppedAt time.Time  // when this process stopped taking writes for it
}

// drafted returns a channel that is never ready, unless a draft is being built.
func (r *rotation) drafted() <-chan error {
	if r == nil {
		return nil
	}
	return r.building
}

// pollInterval is short while a new generation is starting, so that the pause is timed well.
func (r *rotation) pollInterval() time.Duration {
	if r != nil && r.draft == nil {
		return time.Millisecond
	}
	return pollInterval
}

func (g *generations) logStep(step string) { g.config.Logger.Info("rotating", "step", step) }

// takeUpRotation sets g.rotation if the stage holds a signed rotation without an outcome.
func (g *generations) takeUpRotation(p *generation) {
	if g.rotation != nil || !g.stage.has(RootFile) || g.stage.has(outcomeFile) {
		return
	}
	lock := g.stage.lock()
	if locked, _ := lock.TryLock(); !locked {
		return
	}
	r := &rotation{lock: lock, signed: g.stage.signedRoot()}
	g.rotation = r
	if r.signed != nil && r.signed.Newest().Dictionary.Params.ID == p.signer.Params.ID {
		return // It was carried out before a restart, and lacks only its outcome.
	}
	signer, err := g.checkRotation(p, r.signed)
	if err != nil {
		g.failRotation(err)
		return
	}
	r.draft = newDraft(signer, p.layout)
	g.logStep("began")
}

// checkRotation returns the next generation's key, or why the rotation cannot be carried out.
func (g *generations) checkRotation(p *generation, signed *events.Root) (*events.Signer, error) {
	if later, err := roots.Later(signed, g.holder.Root()); signed == nil || err != nil || later != signed {
		return nil, errors.New("the dictionary has gained another delegation since this one was asked for")
	}
	newest := signed.Newest()
	if own, found := signed.Generation(p.signer.Params.ID); !found || own.Number != newest.Generation-1 {
		return nil, errors.New("this folder lacks the key of the current generation")
	}
	if now := g.config.Now(); newest.Begins.Sub(now) > events.ClockSkew || newest.CheckFresh(now) != nil {
		return nil, fmt.Errorf("the delegation runs from %s to %s, which is not now by the publisher's clock", events.FormatTime(newest.Begins), events.FormatTime(newest.Expires))
	}
	return g.stage.signer(newest.Dictionary)
}

func (g *generations) failRotation(cause error) {
	g.config.Logger.Error("the rotation has failed, and has changed nothing", "cause", errors.Join(cause, g.stage.fail(cause)))
	g.dropRotation()
}

func (g *generations) dropRotation() {
	if g.rotation != nil {
		_ = g.rotation.lock.Unlock()
		g.rotation = nil
	}
}

// attendToStage takes a rotation's next step that does not need p to be stopped.
func (g *generations) attendToStage(p *generation) {
	g.takeUpRotation(p)
	r := g.rotation
	if r == nil || r.building != nil || p.readiness.Err() != nil {
		return
	}
	state := p.state.Load()
	leads, _ := p.wasLeaderOf(state)
	switch {
	case r.draft == nil:
		g.reportServing(state)
	case leads:
		building := make(chan error, 1)
		r.building = building
		go func(d *draft) { building <- d.follow(p.state.Load) }(r.draft)
	case g.config.Standby:
		g.failRotation(errors.New("the publisher on this folder is a standby; rotate on the leader's folder"))
	}
}

func (g *generations) reportServing(state *eventlog.State) {
	outcome := stageOutcome{Keys: state.Tree.Len()}
	if stoppedAt := g.rotation.stoppedAt; !stoppedAt.IsZero() {
		outcome.PauseMillis = max(time.Since(stoppedAt).Milliseconds(), 1)
	}
	g.config.Logger.Info("rotating", "step", "serving", "generation", g.rotation.signed.Newest().Generation, "pause_ms", outcome.PauseMillis)
	if err := g.stage.writeOutcome(outcome); err != nil {
		g.config.Logger.Warn("cannot record that the rotation is over", "cause", err)
	}
	g.dropRotation()
}

// draftEnded returns errDraftReady if the leader is to be stopped.
func (g *generations) draftEnded(p *generation, err error) error {
	r := g.rotation
	r.building = nil
	if err == nil && !p.appender.Fits(0, r.draft.tree.Bytes(), false) {
		err = errors.New("the stream's byte limit leaves no room for the next generation's snapshot")
	}
	if err != nil {
		g.failRotation(err)
		return nil
	}
	g.logStep("built the next generation")
	r.stoppedAt = time.Now()
	return errDraftReady
}

// goOn acts on why p has stopped. If it returns nil, the current generation is to be served:
// either the next one, or p's again.
func (g *generations) goOn(ctx context.Context, p *generation, cause error) error {
	isRetired := errors.Is(cause, eventlog.ErrRetired)
	if ctx.Err() != nil || !isRetired && !errors.Is(cause, eventlog.ErrDeposed) && !errors.Is(cause, errDraftReady) {
		return cause
	}
	g.takeUpRotation(p)
	if r := g.rotation; r != nil && r.draft != nil && p.state.Load() != nil {
		if r.building != nil {
			if err := <-r.building; err != nil {
				return err
			}
			r.building = nil
		}
		if settled, err := g.handOver(ctx, p, cause); settled || err != nil {
			return err
		}
	}
	if isRetired && g.config.Standby {
		return g.awaitNextKey(ctx, p)
	}
	if isRetired {
		return fmt.Errorf("standing down: %w; to follow the new leader, copy %s and %s from its folder, and start with publisher.Config.Standby", cause, KeyFile, RootFile)
	}
	return cause
}

// handOver ends p's generation and opens the next, if p is the publisher to do so. It reports
// whether that, or going back to p, has settled what is to be served.
func (g *generations) handOver(ctx context.Context, p *generation, cause error) (settled bool, err error) {
	r := g.rotation
	last, err := p.journal.Advance(p.state.Load())
	if err != nil {
		return false, err
	}
	p.state.Store(last)
	wasLeader, err := p.wasLeaderOf(last)
	if err != nil {
		return false, err
	}
	wasStopped := errors.Is(cause, errDraftReady)
	if err := g.stage.noteRetiring(last.Basis.Term); err != nil {
		g.failRotation(err)
		return wasStopped, nil
	}
	retirement := p.signer.SealRetirement(&last.Basis, r.draft.signer)
	if wasStopped && wasLeader {
		g.logStep("stopped taking writes")
		err := p.retryStopped(ctx, func() error { return p.appender.Retire(ctx, last.Basis, retirement) })
		if ctx.Err() != nil {
			return false, err
		}
	}
	e := ending{
		wasLeader:    wasLeader,
		endsWithOurs: p.stream.RetiredAfter(last.Basis.Stamp),
		isRetired:    p.stream.CheckNotRetired() != nil,
		recovering:   g.config.Recover && !g.config.Standby,
		isAnnounced:  g.stage.waiting(g.holder.Root()) == nil,
		compromised:  r.signed.Newest().EarlierCompromised,
	}
	if !mayHandOver(e) {
		g.failRotation(errors.New("another publisher has taken over; rotate on the leader's folder"))
		return wasStopped, nil
	}
	if !e.endsWithOurs {
		g.config.Logger.Warn("going on from this journal, and leaving out whatever another publisher has signed since", "epoch", last.Basis.Epoch)
	}
	g.logStep("retired the old generation")
	return true, g.beginNext(ctx, p, last, retirement, wasLeader)
}

// retryStopped repeats a step of a stopped publisher until it succeeds, or another publisher
// is found to have gone on.
func (p *generation) retryStopped(ctx context.Context, step func() error) error {
	for {
		err := step()
		if err == nil || errors.Is(err, eventlog.ErrDeposed) || errors.Is(err, eventlog.ErrRetired) {
			return err
		}
		if ctx.Err() == nil {
			p.readiness.Set(fmt.Errorf("rotating: %w", err))
		}
		if !bus.Sleep(ctx, 200*time.Millisecond) {
			return ctx.Err()
		}
	}
}

// beginNext makes the next generation from last, the final state of p's, and opens it.
func (g *generations) beginNext(ctx context.Context, p *generation, last *eventlog.State, retirement []byte, wasLeader bool) error {
	r := g.rotation
	if err := r.draft.catchUp(last); err != nil {
		return err
	}
	// The time is never before the last epoch's, because the log's memory of writes expires by it.
	issued := last.Basis.Issued
	if begins := r.signed.Newest().Begins; begins.After(issued) {
		issued = begins
	}
	signer := r.draft.signer
	first, snapshot := last.Successor(signer, r.draft.tree, issued)
	if err := p.retryStopped(ctx, func() error { return g.commit(p, signer, snapshot, retirement) }); err != nil {
		return err
	}
	g.logStep("wrote the next journal")
	if err := errors.Join(p.close(), g.stage.finishMove(g.logStep)); err != nil {
		return err
	}
	g.holder.Trust(r.signed)
	r.draft = nil
	if err := g.open(signer, first); err != nil {
		return err
	}
	// Any other publisher must claim a term, in case the last leader has made a first snapshot too.
	g.current.Load().leadsAtOnce = wasLeader
	return nil
}

// commit puts the next generation's journal on the stage, in one step.
func (g *generations) commit(p *generation, signer *events.Signer, first *events.Record, retirement []byte) error {
	if err := replaceDurably(retirementPath(g.config.Dir, g.rotation.signed.Newest().Generation-1), retirement, 0o644); err != nil {
		return err
	}
	unfinished := g.stage.path(JournalFile + ".new")
	if err := removeIfPresent(unfinished); err != nil {
		return err
	}
	if err := p.journal.CreateSuccessor(unfinished, signer.Dictionary, first); err != nil {
		return err
	}
	if err := os.Rename(unfinished, g.stage.path(JournalFile)); err != nil {
		return err
	}
	return durable.SyncDir(g.stage.folder())
}
