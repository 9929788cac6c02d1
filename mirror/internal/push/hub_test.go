package push

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/changes/changestest"
)

// A fixture is a log, and a hub whose turns the test takes itself.
type fixture struct {
	*changestest.Log
	t   *testing.T
	hub *Hub
}

func newFixture(t *testing.T, keyOrder string) *fixture {
	t.Parallel()
	f := &fixture{Log: changestest.NewLog(changestest.Signer("main", keyOrder)), t: t}
	f.hub = NewHub(Config{Dictionary: f.Signer.Dictionary, Mirror: "m", Now: func() time.Time { return f.Now }, Metrics: promauto.With(nil)})
	f.hub.Reset(f.Head().Basis.Stamp)
	return f
}

func (f *fixture) offer(e *changestest.Epoch) error {
	return f.hub.Add(&e.Basis, e.Header, func() []changes.Change { return e.Changes })
}

func (f *fixture) add(e *changestest.Epoch) {
	f.t.Helper()
	if err := f.offer(e); err != nil {
		f.t.Fatal(err)
	}
}

// run takes turns until no watcher is queued, and returns how many there were.
func (f *fixture) run() (turns int) {
	for t, ok := f.hub.nextTurn(); ok; t, ok = f.hub.nextTurn() {
		f.hub.take(t)
		turns++
	}
	return turns
}

func (f *fixture) write(writes ...string) {
	f.t.Helper()
	f.add(f.Write(writes...))
	f.run()
}

// maxPush is small, so that a few changes fill several pages.
const maxPush = 1000

// A client applies each push to a real chain, and asks again when a request ends.
type client struct {
	*fixture
	request  changes.Request
	chain    *changes.Chain
	proofs   []string // each as "from-to"
	changes  []string // each as "epoch key=value" or "epoch key"
	refusals []string
}

func (f *fixture) watch(request changes.Request, from uint64) *client {
	c := &client{fixture: f, request: request, chain: f.Chain(request.Question, from)}
	c.request.Wait = time.Hour
	if c.request.Budget == 0 {
		c.request.Budget = changes.MaxBudget
	}
	c.ask()
	return c
}

func (c *client) ask() {
	request := c.request
	request.Proven = c.chain.Proven().Stamp
	request.Last = c.chain.Last()
	request.Resume = c.chain.Resume()
	c.hub.Watch(&request, maxPush, c.receive)
}

func (c *client) receive(push *changes.Push) {
	if size := len(push.Encode()); size > maxPush {
		c.t.Errorf("a push has %d bytes, and the limit is %d", size, maxPush)
	}
	if push.After != c.chain.Last() {
		c.t.Errorf("a push comes after %v, and the chain is at %v", push.After, c.chain.Last())
	}
	switch push.Kind {
	case changes.PushEnd:
		c.ask()
		return
	case changes.PushBusy, changes.PushUnable:
		c.refusals = append(c.refusals, string(push.Body))
		return
	}
	p, err := changes.OpenProof(c.Signer.Dictionary, push.Body)
	if err != nil {
		c.t.Fatal(err)
	}
	step, err := c.chain.Add(p)
	if err != nil {
		c.t.Fatalf("after %v: %v", c.proofs, err)
	}
	c.proofs = append(c.proofs, fmt.Sprintf("%d-%d", p.From.Epoch, p.Basis.Epoch))
	c.changes = append(c.changes, describe(p.Basis.Epoch, step.Changes, c.request.Question)...)
}

func describe(epoch uint64, list []changes.Change, q proof.Question) (lines []string) {
	for _, change := range list {
		if changestest.Asks(q, change.Position) {
			lines = append(lines, fmt.Sprintf("%d %q %v %s", epoch, change.Position, change.After.Present, change.Value))
		}
	}
	return lines
}

func (c *client) expectProofs(want string) {
	c.t.Helper()
	if got := strings.Join(c.proofs, " "); got != want || len(c.refusals) > 0 {
		c.t.Errorf("the watcher got %q and the refusals %q, want %q", got, c.refusals, want)
	}
}

func ofKeys(keys ...string) changes.Request {
	return changes.Request{Question: proof.Question{Keys: keys}}
}

func TestAWatcherGetsOnlyItsChangesAndTheSpans(t *testing.T) {
	f := newFixture(t, "plain")
	f.write()
	touched := f.watch(ofKeys("a"), 1)
	quiet := f.watch(ofKeys("z"), 1)
	prefix := f.watch(changes.Request{Question: proof.Prefix("b")}, 1)
	whole := f.watch(changes.Request{}, 1)
	strict := f.watch(changes.Request{Question: proof.Question{Keys: []string{"z"}}, EveryEpoch: true}, 1)
	for _, write := range []string{"x=2", "a=3", "b1=4", "a=5", "x=6"} {
		f.write(write)
	}
	touched.expectProofs("2-3 4-5 1-5")
	quiet.expectProofs("1-5")
	prefix.expectProofs("3-4 1-5")
	whole.expectProofs("1-2 2-3 3-4 4-5 5-6")
	strict.expectProofs("1-2 2-3 3-4 4-5 5-6")
}

func TestAnEpochCostsNothingForWatchersThatItDoesNotTouch(t *testing.T) {
	f := newFixture(t, "plain")
	f.write()
	for i := range 100 {
		f.watch(ofKeys(fmt.Sprint("key", i)), 1)
	}
	f.run()
	f.add(f.Write("key7=1", "other=1"))
	if turns := f.run(); turns != 1 {
		t.Errorf("the epoch took %d turns", turns)
	}
}

func TestALiveChangeGoesBeforeAnotherWatchersBacklog(t *testing.T) {
	f := newFixture(t, "plain")
	f.write("old=1")
	live := f.watch(ofKeys("a"), 1)
	f.run()
	behind := f.watch(changes.Request{}, 0)
	f.add(f.Write("a=2"))
	first, _ := f.hub.nextTurn()
	f.hub.take(first)
	live.expectProofs("1-2")
	behind.expectProofs("")
}

func TestSingleEpochsLeadAcrossARestartAndATakeover(t *testing.T) {
	f := newFixture(t, "plain")
	f.write()
	w := f.watch(ofKeys("a"), 1)
	f.write("x=2")
	f.write("a=3")
	f.Restart()
	f.write("x=4")
	f.write("x=5")
	f.add(f.TakeOver(5))
	f.write("a=7")
	w.expectProofs("2-3 1-2 2-3 3-4 4-5 5-7")
}

func TestAMirrorThatStartedWithinASpanSendsItsEpochs(t *testing.T) {
	f := newFixture(t, "plain")
	f.Write()
	f.hub.Reset(f.Write("x=2").Basis.Stamp)
	w := f.watch(ofKeys("a"), 2)
	for range 7 {
		f.write("x=3")
	}
	w.expectProofs("2-3 3-4 4-5 5-9")
}

func TestAWatcherAheadOfTheMirrorWaitsForIt(t *testing.T) {
	f := newFixture(t, "plain")
	late := []*changestest.Epoch{f.Write("a=1"), f.Write("a=2")}
	w := f.watch(ofKeys("a"), 2)
	for _, e := range late {
		f.run()
		f.add(e)
	}
	f.write("a=3")
	w.expectProofs("2-3")
}

func TestAWatcherIsToldWhenTheMirrorCannotServeIt(t *testing.T) {
	for name, c := range map[string]struct {
		harm func(*fixture)
		want string
	}{
		"after a resync": {func(f *fixture) { f.hub.Reset(f.Write().Basis.Stamp) }, "does not hold"},
		"after its epoch was abandoned": {func(f *fixture) {
			f.hub.Reset(f.TakeOver(1).Basis.Stamp)
			f.write()
		}, "does not hold"},
		"by a log without statements": {func(f *fixture) {
			e := f.Write()
			e.Header = nil
			if err := f.offer(e); !errors.Is(err, ErrUnsigned) {
				f.t.Errorf("got %v", err)
			}
		}, "no change statements"},
		"if the statement is for other changes": {func(f *fixture) {
			e := f.Write("a=true")
			e.Changes[0].After.Updated++
			if f.offer(e) == nil {
				f.t.Error("the hub takes it")
			}
		}, "not signed"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, "plain")
			f.write()
			f.write()
			w := f.watch(ofKeys("a"), 2)
			f.run()
			c.harm(f)
			f.run()
			if len(w.refusals) != 1 || !strings.Contains(w.refusals[0], c.want) || len(w.proofs) > 0 || len(f.hub.watchers.all) > 0 {
				t.Errorf("the watcher got %q and %q", w.proofs, w.refusals)
			}
		})
	}
}

func TestStatementsAreHeldForAMinute(t *testing.T) {
	f := newFixture(t, "plain")
	f.Pace = time.Second
	for range 100 {
		f.write()
	}
	recent, old := f.watch(ofKeys("a"), 45), f.watch(ofKeys("a"), 30)
	f.run()
	if recent.chain.Proven().Epoch != 99 || len(old.refusals) != 1 {
		t.Errorf("one is proven to epoch %d, and the other got %q", recent.chain.Proven().Epoch, old.refusals)
	}
}

func TestStatementsAreHeldWithinTheirBytes(t *testing.T) {
	f := newFixture(t, "plain")
	value := strings.Repeat("x", proof.MaxValue)
	f.Pace = 10 * time.Millisecond
	for range 2 * keepBytes / len(value) {
		f.write("a=" + value)
	}
	const spanUnderWay = 17 << 20
	if held := f.hub.history.bytes; held > keepBytes+spanUnderWay || held < keepBytes/2 {
		t.Errorf("the hub holds %d bytes", held)
	}
}

func TestARequestEndsWithItsTimeOrBudgetAndLeavesNothingBehind(t *testing.T) {
	f := newFixture(t, "plain")
	f.write("a=1")
	f.write("a=2")
	var kinds []changes.PushKind
	note := func(p *changes.Push) { kinds = append(kinds, p.Kind) }
	request := ofKeys("a")
	request.Proven, request.Last = f.Epochs[0].Basis.Stamp, f.Epochs[0].Basis.Stamp
	request.Wait, request.Budget = time.Hour, 1
	f.hub.Watch(&request, 1<<20, note)
	f.run()
	request.Wait, request.Budget = time.Millisecond, 1<<20
	f.hub.Watch(&request, 1<<20, note)
	for f.run(); len(kinds) < 4; f.run() {
		<-f.hub.queued
	}
	if want := []changes.PushKind{changes.PushProof, changes.PushEnd, changes.PushProof, changes.PushEnd}; !slices.Equal(kinds, want) {
		t.Errorf("got %v, want %v", kinds, want)
	}
	if r := f.hub.watchers; len(r.all)+len(r.byKey)+r.questionBytes != 0 {
		t.Errorf("the hub still has %+v", r)
	}
}

func TestWatchersPastTheLimitAreToldThatTheMirrorIsBusy(t *testing.T) {
	f := newFixture(t, "plain")
	for range maxWatchers {
		f.watch(ofKeys("a"), 0)
	}
	if w := f.watch(ofKeys("a"), 0); len(w.refusals) != 1 || w.refusals[0] != errTooManyWatchers.Error() {
		t.Errorf("got %q", w.refusals)
	}
}

func TestRandomWatchersGetEachChangeOnceAndInOrder(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			f := newFixture(t, []string{"plain", "hashed"}[seed%2])
			f.Pace = 300 * time.Millisecond
			random := rand.New(rand.NewPCG(seed, 0))
			key := func() string { return fmt.Sprintf("k%02d", random.IntN(40)) }
			starts := make(map[*client]uint64)
			for range 80 {
				switch n := random.IntN(20); {
				case n == 0:
					f.Restart()
				case n == 1 && !f.Head().Basis.IsClaim():
					f.add(f.TakeOver(f.Head().Basis.Epoch))
				case n < 4:
					request := changes.Request{Question: proof.Question{From: key(), To: key()}, EveryEpoch: random.IntN(4) == 0, Budget: 1 + random.IntN(3000)}
					if f.Signer.Params.HashedKeys || random.IntN(2) == 0 {
						positions := []string{f.Signer.Params.Position(key()), f.Signer.Params.Position(key()), f.Signer.Params.Position(key())}
						slices.Sort(positions)
						request.Question = proof.Question{Keys: slices.Compact(positions)}
					}
					if from := uint64(random.IntN(len(f.Epochs))); !f.Epochs[from].Basis.IsClaim() {
						starts[f.watch(request, from)] = from
					}
				case n < 10:
					f.run()
				default:
					var writes []string
					for range random.IntN(12) {
						writes = append(writes, key()+[]string{"", "=", "=1", "=2"}[random.IntN(4)])
					}
					f.add(f.Write(writes...))
				}
			}
			f.Restart()
			f.write()
			for c, from := range starts {
				var want []string
				for _, e := range f.Epochs[from+1:] {
					want = append(want, describe(e.Basis.Epoch, e.Changes, c.request.Question)...)
				}
				if !slices.Equal(c.changes, want) || c.chain.Proven().Stamp != f.Head().Basis.Stamp {
					t.Errorf("from epoch %d to %v the watcher got %q and %q, want %q", from, c.chain.Proven().Stamp, c.changes, c.refusals, want)
				}
			}
		})
	}
}

func TestABrokerThatRemovesEverySpanCannotFillTheMirrorsMemory(t *testing.T) {
	f := newFixture(t, "plain")
	value := strings.Repeat("x", proof.MaxValue)
	for range 2 * keepBytes / len(value) {
		e := f.Write("a=" + value)
		header, err := changes.ParseHeader(e.Header)
		if err != nil {
			t.Fatal(err)
		}
		header.Span = nil
		e.Header = header.Encode()
		f.add(e)
		if held := f.hub.history.bytes; held > keepBytes+2*len(value) {
			t.Fatalf("the hub holds %d bytes", held)
		}
	}
}
