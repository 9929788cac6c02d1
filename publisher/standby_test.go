package publisher

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/readiness"
)

func (f *brokerFixture) standby(c Config, files ...string) *standby {
	p := f.another(c, files...)
	s, err := p.newStandby(p.state.Load())
	must(f.t, err)
	return s
}

// catchUp has a standby read all that the stream holds, and returns what it then observes.
func (f *brokerFixture) catchUp(s *standby) (o observation) {
	caughtUp := errors.New("caught up")
	err := s.follower.Run(f.ctx, eventlog.Handler{
		Advanced: func(state *eventlog.State, r *events.Record) error { return s.addToJournal(f.ctx, state, r) },
		Waiting: func(fault error) error {
			o = s.observe(f.ctx, fault)
			return caughtUp
		},
	})
	if !errors.Is(err, caughtUp) {
		f.t.Fatal(err)
	}
	return o
}

// backdate makes a standby's silence and fault seem a day old.
func (s *standby) backdate() {
	s.silentSince = time.Now().Add(-24 * time.Hour)
	s.faultySince = s.silentSince
}

func isRecent(t time.Time) bool { return time.Since(t) < time.Hour }

func TestEachPartOfAnEpochEndsTheLeadersSilence(t *testing.T) {
	f := newBrokerFixture(t)
	s := f.standby(Config{Standby: true})
	f.catchUp(s)
	for _, key := range []string{"first", "second"} {
		epoch := f.journalEpoch(key)
		for _, part := range []*events.Part{epoch.Part(0, 10), epoch.Part(10, len(epoch.Body))} {
			s.backdate()
			f.appendPart(part)
			if o := f.catchUp(s); o.silentFor > time.Hour || !o.hasState || o.ownClaimStored {
				t.Fatalf("after the part at %d of the %s epoch it observes %+v", part.Offset, key, o)
			}
		}
	}
	if o := f.catchUp(s); o.takeoverAfter != f.config.ValidFor/2 || o.faultyFor > time.Hour {
		t.Errorf("it observes %+v", o)
	}
	if s.state.Load().Basis.Stamp != f.head.Basis.Stamp || s.timer.read().Before(f.head.Basis.Issued) {
		t.Errorf("it is at %v, and its timer reads %v", s.state.Load().Basis.Stamp, s.timer.read())
	}
}

func TestAStandbyDoubtsItsClockOnlyWhileTheLogIsSound(t *testing.T) {
	f := newBrokerFixture(t)
	s := f.standby(Config{Standby: true, Now: func() time.Time { return time.Now().AddDate(1, 0, 0) }})
	if o := s.observe(f.ctx, eventlog.ErrNoLog); o.hasState {
		t.Errorf("with an empty journal it observes %+v", o)
	}
	if o := f.catchUp(s); !errors.Is(o.clockErr, errClockLeapt) {
		t.Errorf("it observes %+v", o)
	}
	if o := s.observe(f.ctx, eventlog.ErrNoLog); o.clockErr != nil {
		t.Errorf("during a fault it asked the broker for the time: %v", o.clockErr)
	}
}

func TestAJournalThatHasFollowedAnotherMayNotResumeItsTerm(t *testing.T) {
	f := newBrokerFixture(t)
	s := f.standby(Config{Standby: true}, JournalFile)
	if !f.catchUp(s).wasLeader {
		t.Fatal("a copy of the leader's journal does not count as the leader's")
	}
	f.storeEpoch("later")
	o := f.catchUp(s)
	if term, err := s.journal.Term(); o.wasLeader || term != 0 || err != nil {
		t.Errorf("it observes %+v, and may resume term %d (%v)", o, term, err)
	}
}

func TestEachClaimTakesANewTermAndIsKnownAgainInTheLog(t *testing.T) {
	f := newBrokerFixture(t)
	s := f.standby(Config{Standby: true})
	f.catchUp(s)
	f.storeEpoch("unread")
	if _, _, err := s.appendClaim(f.ctx); err == nil {
		t.Fatal("a claim went in over an epoch that the standby had not read")
	}
	lost := s.claimedTerm
	f.catchUp(s)
	claim, _, err := s.appendClaim(f.ctx)
	must(t, err)
	if o := f.catchUp(s); lost <= 1 || claim.Basis.Term <= lost || !o.ownClaimStored {
		t.Errorf("it claimed the terms %d and %d, and observes %+v", lost, claim.Basis.Term, o)
	}
}

func TestRecoveryRestoresTheStreamBeforeItClaims(t *testing.T) {
	f := newBrokerFixture(t)
	f.journalEpoch("never appended")
	p := f.another(Config{Recover: true}, JournalFile)
	state, err := p.followUntilTakeover(f.ctx, p.state.Load())
	must(t, err)
	report, err := f.stream.Audit(f.ctx, nil)
	must(t, err)
	if wasLeader, _ := p.wasLeaderOf(state); !wasLeader || !state.Basis.IsClaim() || report.Last != state.Basis.Stamp || report.Keys != 1 {
		t.Errorf("it leads from %v, and the stream holds %+v", state.Basis.Stamp, report)
	}
}

func TestAStandbyRestoresItsJournalOnce(t *testing.T) {
	f := newBrokerFixture(t)
	f.journalEpoch("never appended")
	s := f.standby(Config{Standby: true}, JournalFile)
	f.catchUp(s)
	follower := s.follower
	must(t, s.restore(f.ctx))
	if !s.restored || s.follower != follower {
		t.Errorf("restored is %v, and it starts afresh: %v", s.restored, s.follower != follower)
	}
}

func TestAStandbyThatARivalHasPassedKeepsItsEpochsAndFollowsAfresh(t *testing.T) {
	f := newBrokerFixture(t)
	f.storeEpoch("shared")
	s := f.standby(Config{Standby: true})
	f.catchUp(s)
	// Only this standby sees an epoch, and a rival takes over without it.
	hidden := f.journalEpoch("hidden")
	f.appendPart(hidden.Part(0, len(hidden.Body)))
	f.catchUp(s)
	stream, err := f.jetStream().Stream(f.ctx, f.signer.Stream())
	must(t, err)
	must(t, stream.DeleteMsg(f.ctx, stream.CachedInfo().State.LastSeq))
	rival, err := f.another(Config{Recover: true}).followUntilTakeover(f.ctx, nil)
	must(t, err)

	s.backdate()
	must(t, s.restore(f.ctx))
	if s.restored || s.follower.State() != nil || !isRecent(s.faultySince) {
		t.Fatalf("restored is %v, and the fault began at %v", s.restored, s.faultySince)
	}
	f.catchUp(s)
	kept, err := ReadLeftOut(s.config.Dir)
	must(t, err)
	if s.journalState.Basis.Stamp != rival.Basis.Stamp || len(kept) != 1 || string(kept[0].Changes[0].Key) != "hidden" {
		t.Errorf("it is at %v, and has kept %+v", s.journalState.Basis.Stamp, kept)
	}
}

func TestAStandbyIsReadyUntilItStopsOrTakesOver(t *testing.T) {
	f := newBrokerFixture(t)
	f.storeEpoch("key")
	s := f.standby(Config{Standby: true})
	f.catchUp(s)
	s.faultySince = time.Time{}
	ctx, stop := context.WithCancel(f.ctx)
	ended := make(chan error)
	go func() {
		_, err := s.follow(ctx)
		ended <- err
	}()
	f.await("it is ready", func() bool { return s.readiness.Err() == nil })
	stop()
	if err := <-ended; !errors.Is(err, context.Canceled) || !isRecent(s.faultySince) {
		t.Fatalf("it ended with %v, and last found the log sound at %v", err, s.faultySince)
	}

	s.backdate()
	if next, err := s.follow(f.ctx); next != takeOver || err != nil || !isRecent(s.faultySince) {
		t.Errorf("after a day's silence it would %s (%v), and last found the log sound at %v", next, err, s.faultySince)
	}
}

func TestRecoveryGivesUpWithNeitherJournalNorStream(t *testing.T) {
	f := newBrokerFixture(t)
	must(t, f.jetStream().DeleteStream(f.ctx, f.signer.Stream()))
	s := f.standby(Config{Recover: true})
	s.backdate()
	if _, err := s.follow(f.ctx); !errors.Is(err, eventlog.ErrNoLog) || !errors.Is(s.readiness.Err(), eventlog.ErrNoLog) {
		t.Errorf("it ended with %v, and its readiness is %v", err, s.readiness.Err())
	}
}

func TestAStandbyWhoseClaimFailsSaysSoAndTriesAgain(t *testing.T) {
	f := newBrokerFixture(t)
	stream, err := f.jetStream().Stream(f.ctx, f.signer.Stream())
	must(t, err)
	limitTo := func(bytes int64) {
		config := stream.CachedInfo().Config
		config.MaxBytes = bytes
		_, err := f.jetStream().UpdateStream(f.ctx, config)
		must(t, err)
	}
	limitTo(int64(stream.CachedInfo().State.Bytes) + 1)
	p := f.another(Config{Recover: true})
	ended := make(chan error)
	go func() {
		_, err := p.followUntilTakeover(f.ctx, nil)
		ended <- err
	}()
	f.await("it names the failure", func() bool { return strings.Contains(fmt.Sprint(p.readiness.Err()), "taking over") })
	limitTo(-1)
	must(t, <-ended)
	if term, _ := p.journal.Term(); term <= 1 {
		t.Errorf("it leads term %d", term)
	}
}

func TestWhatAFailedClaimMeansForAStandby(t *testing.T) {
	for _, c := range []struct {
		failure             error
		goesOn, endsSilence bool
	}{
		{eventlog.ErrDeposed, true, false},
		{context.DeadlineExceeded, true, true},
		{jetstream.ErrNoStreamResponse, true, true},
		{eventlog.ErrDamaged, false, false},
	} {
		var config Config
		config.setDefaults()
		s := standby{generation: &generation{readiness: readiness.New("publisher", config.Logger)}}
		goesOn := s.noteFailure(fmt.Errorf("taking over: %w", c.failure), time.Now())
		if goesOn != c.goesOn || isRecent(s.silentSince) != c.endsSilence || !errors.Is(s.readiness.Err(), c.failure) {
			t.Errorf("after %q it goes on: %v; the silence began at %v; its readiness is %v", c.failure, goesOn, s.silentSince, s.readiness.Err())
		}
	}
}

func TestTwoPublishersSeldomPickOneTerm(t *testing.T) {
	now := time.Now()
	terms := map[uint64]bool{}
	for range 100 {
		terms[newTerm(1, now)] = true
	}
	if len(terms) < 50 {
		t.Errorf("100 publishers picked %d terms", len(terms))
	}
}

func TestAStandbyStopsIfItsJournalIsDamagedWhenItMustRestore(t *testing.T) {
	f := newBrokerFixture(t)
	epoch := f.journalEpoch("never appended")
	p := f.another(Config{Recover: true}, JournalFile)
	epoch.Seal[len(epoch.Seal)-1] ^= 1
	must(t, p.journal.Add(epoch))
	if _, err := p.followUntilTakeover(f.ctx, p.state.Load()); !errors.Is(err, eventlog.ErrDamaged) {
		t.Errorf("it ended with %v", err)
	}
}

func TestAStandbyRepeatsAWriteToItsFolderUnlessTheJournalIsDamaged(t *testing.T) {
	s := newBrokerFixture(t).standby(Config{Standby: true})
	diskFull := errors.New("no space left on device")
	for _, last := range []error{nil, eventlog.ErrDamaged} {
		results := []error{diskFull, last}
		err := s.retryWrite(t.Context(), func() error {
			result := results[0]
			results = results[1:]
			return result
		})
		if !errors.Is(err, last) || !errors.Is(s.readiness.Err(), diskFull) {
			t.Errorf("it ended with %v, want %v; its readiness is %v", err, last, s.readiness.Err())
		}
	}
}
