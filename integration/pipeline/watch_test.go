package pipeline

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// A reader takes from a watch only when the test says so.
type reader struct {
	t    *testing.T
	pull func() (client.Result, error, bool)
}

func read(t *testing.T, watch func(context.Context) iter.Seq2[client.Result, error]) reader {
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	pull, stop := iter.Pull2(watch(ctx))
	t.Cleanup(func() {
		cancel()
		stop()
	})
	return reader{t, pull}
}

func watchKeys(t *testing.T, c *client.Client, keys ...string) reader {
	return read(t, func(ctx context.Context) iter.Seq2[client.Result, error] { return c.Watch(ctx, keys...) })
}

// next returns what comes next as "key=value", "key absent" or "lapse".
func (r reader) next() string {
	r.t.Helper()
	result, err, ok := r.pull()
	switch {
	case !ok:
		r.t.Fatal("the watch has ended")
	case errors.As(err, new(*client.LapseError)) && errors.Is(err, client.ErrExpired):
		return "lapse"
	case err != nil:
		r.t.Fatal(err)
	case !result.Present:
		return result.Key + " absent"
	}
	return result.Key + "=" + string(result.Value)
}

func (r reader) expect(want ...string) {
	r.t.Helper()
	for _, w := range want {
		if got := r.next(); got != w {
			r.t.Fatalf("the watch yields %q, want %q", got, w)
		}
	}
}

// await is like expect, but lets pass what a busy machine may put in between.
func (r reader) await(want string, passing ...string) {
	r.t.Helper()
	for got := r.next(); got != want; got = r.next() {
		if !slices.Contains(passing, got) {
			r.t.Fatalf("the watch yields %q, want %q", got, want)
		}
	}
}

func TestAWatchYieldsTheStateAndThenOnlyChanges(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(state{"A": "1"})
	w := watchKeys(t, s.client, "A", "B", "A")
	w.expect("A=1", "B absent")
	s.put(state{"AA": "a neighbour"})
	s.put(state{"B": ""})
	w.expect("B=")
	s.delete("A")
	w.expect("A absent")
	s.put(state{"A": "2", "B": "3"})
	w.expect("A=2", "B=3")
}

func TestAWatchOfAPrefixSeesKeysComeAndGo(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(state{"A": "0", "B1": "1", "B2": "2", "C": "0"})
	w := read(t, func(ctx context.Context) iter.Seq2[client.Result, error] {
		return s.client.WatchRange(ctx, client.Prefix("B"))
	})
	w.expect("B1=1", "B2=2")
	s.put(state{"A": "outside", "B0": "0"})
	w.expect("B0=0")
	s.delete("B1", "C")
	w.expect("B1 absent")
	s.write(client.Write{Replace: true})
	w.expect("B0 absent", "B2 absent")
	s.put(state{"B1": "back"})
	w.expect("B1=back")
}

func TestASlowReaderGetsChangesMerged(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	w := watchKeys(t, s.client, "A", "B")
	w.expect("A absent", "B absent")
	for i := range 10 {
		s.put(state{"A": strconv.Itoa(i)})
	}
	s.get("A") // the mirror has them all
	w.expect("A=9")
	s.put(state{"B": "next"})
	w.expect("B=next")
}

func TestAWithheldChangeIsGotFromAnotherMirror(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"the old answer", "silence"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			// The proof lasts an hour, which must not be how long the change takes.
			s := startQuiet(t)
			s.put(state{"A": "1"})
			st, withheld := s.newStage(), replay(s.capture("A"))
			w := watchKeys(t, st.Client(client.Config{}), "A")
			w.expect("A=1")
			if how == "silence" {
				withheld = nil
			}
			st.setLie(withheld)
			st.honest.Store(true)
			s.put(state{"A": "2"})
			w.expect("A=2")
		})
	}
}

func TestAWithheldChangeIsALapseIfNoMirrorHasIt(t *testing.T) {
	t.Parallel()
	s := start(t, publisher.InitConfig{}, publisher.Config{ValidFor: time.Second})
	s.put(state{"A": "1", "B": "1"})
	s.get("A")
	st := s.newStage()
	w := watchKeys(t, st.Client(client.Config{}), "A", "B")
	w.expect("A=1", "B=1")
	st.setLie(replay(s.capture("A", "B")))
	s.put(state{"A": "2"})
	w.expect("lapse")
	st.honest.Store(true)
	w.await("A=2", "lapse", "A=1", "B=1") // the replayed answer may be fresh a moment longer
}

func TestAWatchGivesTheWholeStateAgainAfterALapse(t *testing.T) {
	t.Parallel()
	config := publisher.Config{ValidFor: 500 * time.Millisecond}
	s := start(t, publisher.InitConfig{}, config)
	s.put(state{"A": "1"})
	w := watchKeys(t, s.client, "A", "B")
	w.expect("A=1", "B absent")
	s.publisher.Stop()
	w.expect("lapse")
	s.Publisher(config)
	w.expect("A=1", "B absent")
}

func TestAWatchOutlivesRestartsOfMirrorAndBroker(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	w := watchKeys(t, s.Client(client.Config{}), "A")
	w.expect("A absent")
	for i, restart := range []func(){
		func() { s.mirror.Stop(); s.mirror = s.Mirror(mirror.Config{Name: "m2"}) },
		func() { s.StopBroker(); s.StartBroker() },
	} {
		got := make(chan client.Result)
		s.overhear(s.Signer.Subject("query.*"), func() { // so that the watch's request is lost
			go func() {
				r, _, _ := w.pull()
				got <- r
			}()
		})
		restart()
		s.put(state{"A": strconv.Itoa(i)})
		if r := <-got; string(r.Value) != strconv.Itoa(i) {
			t.Fatalf("after restart %d the watch yields %+v", i, r)
		}
	}
}

func TestAWatchSaysOnceWhyItHasNoFirstProof(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Publisher(quiet)
	w := watchKeys(t, r.Client(client.Config{Timeout: 100 * time.Millisecond}), "A")
	_, err, _ := w.pull()
	wantError(t, err, client.ErrUnreachable)
	r.StartMirror(mirror.Config{})
	w.expect("A absent")
}
