package failover_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

const (
	year        = 365 * 24 * time.Hour
	clockPaused = "vouch_publisher_clock_paused"
)

// A settableClock runs at a distance from the real clock, which the broker has.
type settableClock struct{ ahead atomic.Int64 }

func clockAhead(d time.Duration) *settableClock {
	c := new(settableClock)
	c.set(d)
	return c
}

func (c *settableClock) set(ahead time.Duration) { c.ahead.Store(int64(ahead)) }
func (c *settableClock) now() time.Time          { return time.Now().Add(time.Duration(c.ahead.Load())) }

func awaitPause(t *testing.T, p rig.Publisher) {
	t.Helper()
	rig.Eventually(t, scenario.FailsWith("publisher.ConfirmClock", p.Ready))
	if p.Metric(clockPaused) != 1 {
		t.Fatal("the pause raises no alert")
	}
}

func checkNothingIsFromTheFuture(w *scenario.Scenario) {
	w.T.Helper()
	for _, b := range bases(w) {
		if time.Until(b.Issued) > time.Minute {
			w.T.Fatalf("epoch %d is dated %v", b.Epoch, b.Issued)
		}
	}
}

// backdate replaces a new dictionary's journal by one that was made that long ago.
func backdate(r *rig.Rig, age time.Duration) {
	layout, err := publisher.Scheme{}.Layout()
	rig.Must(r.T, err)
	empty, delta, err := tree.New(r.Signer.Params).Update(nil, layout, r.Signer.Trapdoor)
	rig.Must(r.T, err)
	writer, err := events.ParseSigningKey(r.WriterKey)
	rig.Must(r.T, err)
	body := (&events.Body{Delta: delta, Writers: []events.Writer{{Key: writer.Public(), Name: "writer"}}}).Encode(0)
	then := time.Now().Add(-age)
	first := r.Signer.SignEpoch(new(events.Basis), events.Basis{Stamp: events.Stamp{Term: 1}, Issued: then, Expires: then, Root: empty.Root()}, body)
	journal, err := eventlog.OpenStore(filepath.Join(r.Dir, publisher.JournalFile), r.Signer.Dictionary, eventlog.StoreOptions{})
	rig.Must(r.T, err)
	rig.Must(r.T, errors.Join(journal.Reset(r.Signer.SignSnapshot(first.Basis, body)), journal.Close()))
}

func TestALeaderWhoseClockLeapsPausesUntilItIsCorrected(t *testing.T) {
	w := scenario.New(t)
	clock := clockAhead(0)
	p := w.Publisher(publisher.Config{Now: clock.now, ValidFor: 2 * time.Second})
	m := w.Mirror(mirror.Config{})
	w.PutNewKeys(1)

	clock.set(year)
	awaitPause(t, p)
	impatient := w.Client(client.Config{WriteTimeout: 300 * time.Millisecond})
	rig.Eventually(t, scenario.FailsWith("its clock has leapt", func() error {
		_, err := impatient.Put(t.Context(), "refused", nil)
		return err
	}))

	clock.set(0)
	w.PutNewKeys(1)
	w.CheckServed(m)
	checkNothingIsFromTheFuture(w)
	if p.Metric(clockPaused) != 0 {
		t.Error("the alert outlasts the pause")
	}
}

// To the publisher, a broker whose clock is a year behind looks just like this.
func TestAConfirmedLeapIsSignedButExcusesNoOther(t *testing.T) {
	w := scenario.New(t)
	clock := clockAhead(0)
	p := w.Publisher(publisher.Config{Now: clock.now, ValidFor: time.Second})
	clock.set(year)
	awaitPause(t, p)
	rig.Must(t, publisher.ConfirmClock(w.Dir, clock.now()))
	rig.Eventually(t, p.Ready)

	w.Mirror(mirror.Config{Now: clock.now})
	user := w.Client(client.Config{Now: clock.now})
	_, err := user.Put(t.Context(), "key", []byte("value"))
	rig.Must(t, err)

	clock.set(2 * year)
	awaitPause(t, p)
}

func TestWakingFromSleepAndCorrectionsDoNotPause(t *testing.T) {
	for name, start := range map[string]func(*rig.Rig){
		"embedded": (*rig.Rig).StartBroker,
		"installed": func(r *rig.Rig) { // which may be too old to date its responses
			command := exec.Command(rig.Tool(r.T, "nats-server"), "-js", "-sd", r.T.TempDir(), "-a", "127.0.0.1", "-p", "-1")
			server := rig.Start(r.T, command)
			r.URL = "nats://" + server.AwaitLog(`client connections on (\S+)`)
			server.AwaitLog("Server is ready")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rig.Init(t, publisher.InitConfig{})
			start(r)
			w := scenario.On(t, r)
			// The publisher starts after a long stop, and eight hours ago.
			backdate(r, year)
			clock := clockAhead(-8 * time.Hour)
			p := w.Publisher(publisher.Config{Now: clock.now, ValidFor: 2 * time.Second})

			clock.set(0) // It wakes: its timers have stood still, and the broker's clock has not.
			w.PutNewKeys(1)
			clock.set(time.Second)
			w.PutNewKeys(1)
			clock.set(0)
			w.CheckLogComplete()

			clock.set(time.Hour)
			awaitPause(t, p)
		})
	}
}

func TestAPublisherDoesNotStartOnAWrongClock(t *testing.T) {
	for name, config := range map[string]publisher.Config{"leader": {}, "recovery": {Recover: true}} {
		t.Run(name, func(t *testing.T) {
			w := scenario.New(t)
			w.History()
			clock := clockAhead(year)
			config.Now = clock.now
			awaitPause(t, w.StartPublisher(config))
			clock.set(0)
			w.PutNewKeys(1)
			checkNothingIsFromTheFuture(w)
		})
	}
}

func TestOnlyAStandbyWithARightClockTakesOver(t *testing.T) {
	rig.Slow(t)
	w := scenario.New(t)
	clock := clockAhead(0)
	leader := w.Publisher(publisher.Config{Now: clock.now, ValidFor: time.Second})
	wrong := w.StartPublisher(publisher.Config{Dir: w.StandbyDir(), Standby: true, Now: clockAhead(year).now})
	awaitPause(t, wrong)
	w.PutNewKeys(1)

	clock.set(year)
	awaitPause(t, leader)
	// This one starts to wait later, so the other has every chance to come first.
	right := w.Publisher(publisher.Config{Dir: w.StandbyDir(), Standby: true})
	if err := leader.Wait(); !errors.Is(err, eventlog.ErrDeposed) {
		t.Fatalf("the paused leader says %v", err)
	}
	w.PutNewKeys(1)
	if right.Metric("vouch_publisher_leading") != 1 {
		t.Error("the standby with the right clock does not lead")
	}
	checkNothingIsFromTheFuture(w)
}

func TestTheCommandConfirmsThisMachinesClock(t *testing.T) {
	vouch := rig.CurrentBinary(t)
	w := scenario.New(t)
	backdate(w.Rig, year)
	if out := vouch.MustRun(t, "confirm-clock", "--dir", w.Dir); !strings.Contains(out, "confirmed") {
		t.Errorf("it prints %q", out)
	}
	w.Publisher(publisher.Config{})
	if _, err := os.Stat(filepath.Join(w.Dir, "clock-confirmed.json")); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the publisher did not take the confirmation: %v", err)
	}
	if outcome := vouch.Run(t, "confirm-clock", "--dir", t.TempDir()); outcome.Code != 2 {
		t.Errorf("in a folder with no publisher: %+v", outcome)
	}
}
