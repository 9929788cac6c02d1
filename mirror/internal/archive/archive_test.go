package archive

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/changes/changestest"
	"github.com/vouch/vouch/internal/past"
	"github.com/vouch/vouch/internal/past/pasttest"
)

const wholeReply = 1 << 20

// A fixture is a log in memory, and a folder into which its epochs are recorded.
type fixture struct {
	testing.TB
	log      *pasttest.Log
	dir      string
	recorder *recorder
	random   *rand.Rand
}

func newFixture(t testing.TB) *fixture {
	f := &fixture{TB: t, log: pasttest.NewLog(changestest.Signer("main", "plain")), dir: t.TempDir(), random: rand.New(rand.NewPCG(1, 2))}
	f.reopen()
	t.Cleanup(func() { f.recorder.closeSegment() })
	return f
}

// reopen does what a restart does.
func (f *fixture) reopen() {
	if f.recorder != nil {
		f.recorder.closeSegment()
	}
	folder := newFolder(f.dir, f.log.Signer.Dictionary)
	folder.load(slog.New(slog.DiscardHandler))
	f.recorder = &recorder{folder: folder, now: func() time.Time { return f.log.Now }, stored: folder.newestStored().Stamp}
}

// record takes the log's epochs from a given one on.
func (f *fixture) record(from int) {
	stateAt := func(i int) *eventlog.State {
		return &eventlog.State{Basis: f.log.Epochs[i].Basis, Tree: f.log.Epochs[i].Tree}
	}
	for i := from; i < len(f.log.Epochs); i++ {
		f.recorder.take(newStep(f.log.Signer.Dictionary, stateAt(i-1), stateAt(i), f.log.Epochs[i].Record))
	}
	f.recorder.flush()
	f.must(f.recorder.failure)
}

func (f *fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// writeRandomly adds and records epochs of up to most changes, among so many keys.
func (f *fixture) writeRandomly(epochs, most, keys int) {
	from := len(f.log.Epochs)
	for range epochs {
		writes := make([]string, f.random.IntN(most+1))
		for i := range writes {
			writes[i] = fmt.Sprintf("k%03d", f.random.IntN(keys))
			if f.random.IntN(4) > 0 {
				writes[i] += "=" + strings.Repeat("v", f.random.IntN(40))
			}
		}
		f.log.Write(writes...)
	}
	f.record(from)
}

func (f *fixture) ask(epoch int, q proof.Question, limit int) ([]byte, error) {
	return f.recorder.folder.answer(&past.Request{Kind: past.FirstPage, Moment: events.AtEpoch(uint64(epoch)), Question: q}, limit)
}

// wanted returns the answer that the tree in memory gives, after its evidence.
func (f *fixture) wanted(epoch int, q proof.Question) []byte {
	return append(f.log.Evidence(uint64(epoch)).Append(nil), f.log.Answer(uint64(epoch), &q)...)
}

func (f *fixture) checkState(epoch int, q proof.Question) {
	f.Helper()
	if answer, err := f.ask(epoch, q, wholeReply); err != nil || !bytes.Equal(answer, f.wanted(epoch, q)) {
		f.Fatalf("the answer to %v at epoch %d is not the tree's: %v", q, epoch, err)
	}
}

// checkChanges replays a question from an epoch to the head, and compares that with the trees.
func (f *fixture) checkChanges(from int, q proof.Question, limit int) {
	f.Helper()
	d := f.log.Signer.Dictionary
	reading, err := d.NewVerifier().ReadRange(q.From, q.To)
	if q.Keys != nil {
		reading, err = d.NewVerifier().ReadKeys(q.Keys)
	}
	f.must(err)
	replay := past.NewReplay(d, q, f.log.Receipt(uint64(from), events.AtEpoch(uint64(from)), reading))
	until := events.AtEpoch(f.log.Head().Basis.Epoch)
	var progress past.Progress
	for !replay.Reaches(until) {
		answer, err := f.recorder.folder.answer(replay.Request(until), limit)
		f.must(err)
		if useful, err := replay.AddAnswer(answer, until, &progress); err != nil || !useful || len(answer) > limit {
			f.Fatalf("after epoch %d, an answer of %d bytes gave %v, %v", replay.Proven().Epoch, len(answer), useful, err)
		}
	}
	var got, want []string
	for _, c := range progress.Changes {
		got = append(got, fmt.Sprint(c.Basis.Epoch, c.Position, c.After.Present, c.Value))
	}
	for epoch := from + 1; epoch < len(f.log.Epochs); epoch++ {
		for _, d := range f.log.Epochs[epoch].Tree.Differences(f.log.Epochs[epoch-1].Tree) {
			if changestest.Asks(q, d.Key) {
				want = append(want, fmt.Sprint(epoch, d.Key, d.After.Present, d.After.Value))
			}
		}
	}
	if !slices.Equal(got, want) || len(want) == 0 {
		f.Fatalf("the changes to %v after epoch %d are\n%q, not\n%q", q, from, got, want)
	}
}

func TestEveryStoredEpochGivesTheAnswersThatItsTreeDid(t *testing.T) {
	f := newFixture(t)
	for _, shape := range []tree.Shape{{Depth: 3}, {Depth: 2, Flat: true}, {Depth: 1}, {Depth: 2, Precompute: true}, {Depth: 3}} {
		f.log.Layout = pasttest.Groups(shape, 3)
		f.writeRandomly(30, 4, 30)
	}
	f.reopen()
	f.writeRandomly(5, 4, 30)
	for epoch := range len(f.log.Epochs) - 1 {
		a, b := fmt.Sprintf("k%03d", f.random.IntN(15)), fmt.Sprintf("k%03d", 15+f.random.IntN(20))
		f.checkState(epoch, []proof.Question{{Keys: []string{a, b}}, {From: a, To: b}, {From: b, To: a}}[epoch%3])
	}
	_, err := f.ask(len(f.log.Epochs)-1, proof.Question{}, wholeReply)
	if refused, _ := errors.AsType[*refusal](err); refused == nil || refused.status != events.Unready {
		t.Errorf("the newest epoch gives %v", err)
	}
}

func TestAPageOfThePastStopsWhereAPresentOneWould(t *testing.T) {
	f := newFixture(t)
	f.log.Layout = pasttest.Groups(tree.Shape{Depth: 3}, 10)
	var writes, keys []string
	for i := range 1100 {
		keys = append(keys, fmt.Sprintf("k%04d", i))
		writes = append(writes, keys[i]+"="+strings.Repeat("v", 100))
	}
	f.log.Write(writes...)
	f.log.Write()
	f.record(1)
	f.checkState(1, proof.Question{From: "k0003x"})
	for _, q := range []proof.Question{{}, {Keys: keys[:900]}} {
		answer, err := f.ask(1, q, 8000)
		f.must(err)
		page, err := f.log.Signer.Params.Parse(answer[len(f.log.Evidence(1).Append(nil))+events.BasisSize:])
		if err != nil || !page.More || len(answer) > 8000 || len(page.Entries) < 20 {
			t.Errorf("an answer of %d bytes gives %v", len(answer), err)
		}
	}
}

func TestStoredChangesAreThoseBetweenTheTrees(t *testing.T) {
	f := newFixture(t)
	f.log.Layout = pasttest.Groups(tree.Shape{Depth: 2}, 20)
	f.log.Pace = 200 * time.Millisecond
	f.writeRandomly(25, 60, 400) // spans of several parts
	f.reopen()                   // a segment that starts within a span
	f.writeRandomly(13, 3, 400)
	f.log.Restart()
	f.writeRandomly(14, 3, 400)
	for _, q := range []proof.Question{{Keys: []string{"a", "k007", "k250", "k251", "z"}}, {From: "k100", To: "k230"}, {From: "k390"}} {
		f.checkChanges(0, q, wholeReply)
		f.checkChanges(4, q, 4096)
	}
}

func TestOneKeyNeedsOnlyAPartOfASpan(t *testing.T) {
	params := changestest.Signer("main", "plain").Params
	var list []changes.Change
	for i := range 1000 {
		list = append(list, changes.Change{Position: fmt.Sprintf("k%03d", i), Epochs: []uint64{7}})
	}
	outline := changes.NewOutline(params, [][]changes.Change{list})
	q := proof.Question{Keys: []string{"k999"}}
	isNeeded := outline.Needs(&q)
	needed := slices.DeleteFunc(slices.Clone(list), func(c changes.Change) bool { return !isNeeded(c.Position) })
	part, err := outline.Tree(params, &q, [][]changes.Change{needed})
	if err != nil || len(needed) > changes.PartLeaves || part.Root() != changes.NewEpochTree(params, 7, list).Root() {
		t.Errorf("%d changes give %v", len(needed), err)
	}
}

func TestATakeoverHidesTheEpochsThatItAbandoned(t *testing.T) {
	f := newFixture(t)
	f.writeRandomly(12, 3, 5)
	f.log = f.log.TakeOver(6, 2).TakeOver(7, 3)
	f.log.Write("k001=after")
	f.log.Write()
	f.recorder.reached = events.Basis{} // as a replay of the log does
	f.record(3)
	for range 2 {
		for _, epoch := range []int{0, 5, 6, 9} {
			f.checkState(epoch, proof.Question{})
		}
		if answer, _ := f.ask(8, proof.Question{}, wholeReply); !bytes.Equal(answer, f.wanted(6, proof.Question{})) {
			t.Error("a claim's number does not give the epoch before it")
		}
		f.checkChanges(0, proof.Question{}, wholeReply)
		f.reopen()
	}

	f.must(os.Remove(filepath.Join(f.recorder.folder.path, "2"+takeoverSuffix)))
	f.reopen()
	_, err := f.ask(5, proof.Question{}, wholeReply)
	if term, isMissing := f.recorder.folder.missingTakeover(); err == nil || !isMissing || term != 2 {
		t.Errorf("without its takeover, epoch 5 gives %v", err)
	}
}

func TestDamageAnywhereGivesARefusalOrTheTruth(t *testing.T) {
	f := newFixture(t)
	f.log.Layout = pasttest.Groups(tree.Shape{Depth: 3}, 2)
	f.writeRandomly(6, 4, 10)
	f.writeRandomly(4, 4, 10)
	f.reopen()
	const epoch = 7
	q := proof.Question{From: "k003", To: "k005"}
	wanted := f.wanted(epoch, q)
	bare := len(f.log.Answer(epoch, &q))
	until := events.AtEpoch(10)
	request := &past.Request{Kind: past.Changes, Moment: until, Question: q, Proven: f.log.Epochs[1].Basis.Stamp, Last: f.log.Epochs[1].Basis.Stamp}
	proofs, err := f.recorder.folder.answer(request, wholeReply)
	f.must(err)

	refusals := 0
	for _, suffix := range []string{dataSuffix, indexSuffix} {
		path := f.recorder.folder.list()[0].path + suffix
		sound, err := os.ReadFile(path)
		f.must(err)
		for i := 0; i < len(sound); i += 1 + f.random.IntN(12) {
			damaged := bytes.Clone(sound)
			damaged[i] ^= byte(1 + f.random.IntN(255))
			f.must(os.WriteFile(path, damaged, 0o600))
			answer, err := f.ask(epoch, q, wholeReply)
			if err != nil {
				refusals++
			} else if !bytes.Equal(answer[len(answer)-bare:], wanted[len(wanted)-bare:]) {
				t.Fatalf("with byte %d of %s damaged, the answer is false", i, suffix)
			}
			if some, _ := f.recorder.folder.answer(request, wholeReply); !bytes.HasPrefix(proofs, some) {
				t.Fatalf("with byte %d of %s damaged, a change proof is false", i, suffix)
			}
		}
		f.must(os.WriteFile(path, sound, 0o600))
	}
	if refusals == 0 {
		t.Error("no damage was noticed")
	}
}

func TestACrashCostsOnlyWhatHadNotReachedTheDisk(t *testing.T) {
	f := newFixture(t)
	f.writeRandomly(5, 3, 10)
	f.writeRandomly(5, 3, 10)
	f.reopen()
	path := f.recorder.folder.list()[0].path
	f.must(os.Truncate(path+dataSuffix, sizeOf(path+dataSuffix)-20))
	f.reopen()
	if last := f.recorder.folder.newestStored(); last.Epoch != 5 {
		t.Fatalf("the folder reaches epoch %d", last.Epoch)
	}
	f.record(1)
	f.checkState(4, proof.Question{})
	f.checkState(5, proof.Question{})
	f.checkChanges(0, proof.Question{}, wholeReply)
}

func TestPruningKeepsTheEpochThatWasInForceAtTheLimit(t *testing.T) {
	f := newFixture(t)
	f.recorder.keep = 16 * time.Second
	for range 40 {
		f.writeRandomly(2, 3, 10)
	}
	folder := f.recorder.folder
	f.must(folder.prune(f.log.Now.Add(-f.recorder.keep), f.recorder.activePath()))
	const atLimit = 81 - 32
	f.checkState(atLimit, proof.Question{})
	_, err := f.ask(atLimit-9, proof.Question{}, wholeReply)
	refused, _ := errors.AsType[*refusal](err)
	if refused == nil || refused.status != events.Gone || !bytes.Equal(refused.offer, folder.list()[0].first.Bytes()) {
		t.Errorf("an epoch well before the limit gives %v", err)
	}
	if files, _ := filepath.Glob(filepath.Join(folder.path, "*"+dataSuffix)); len(files) != len(folder.list()) {
		t.Errorf("%d segments have %d data files", len(folder.list()), len(files))
	}
}

func TestAFullQueueDropsItsOldestSteps(t *testing.T) {
	var q stepQueue
	for i := range maxQueuedSteps + 10 {
		q.add(&step{bodySize: i})
	}
	if steps := q.takeAll(); len(steps) != maxQueuedSteps || steps[0].bodySize != 10 {
		t.Errorf("it holds %d steps", len(steps))
	}
	for range 5 {
		q.add(&step{bodySize: maxQueuedBytes})
	}
	if steps := q.takeAll(); len(steps) != 3 {
		t.Errorf("it holds %d large steps", len(steps))
	}
}
