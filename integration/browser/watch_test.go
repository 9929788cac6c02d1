package browser

import (
	"bufio"
	"encoding/base64"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

var seed = flag.Uint64("seed", 1, "the seed of the writes and of the lying mirrors")

const validFor = 5 * time.Second

// A rewrite gives the events to send in place of one change proof, and says whether the stream goes on.
type rewrite func(proof []byte) (events []string, goOn bool)

func dataEvent(proof []byte) string { return "data: " + base64.StdEncoding.EncodeToString(proof) }

// relay returns the URL of a mirror that passes on a site's responses, and rewrites its change proofs.
func relay(t *testing.T, s *rig.Site, alter rewrite) string {
	upstream := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	var oneAtATime sync.Mutex
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request, _ := http.NewRequestWithContext(r.Context(), http.MethodGet, s.HTTPURL+r.URL.RequestURI(), nil)
		response, err := upstream.Do(request)
		if err != nil {
			return
		}
		defer func() { _ = response.Body.Close() }()
		w.WriteHeader(response.StatusCode)
		lines := bufio.NewScanner(response.Body)
		lines.Buffer(nil, 32<<20)
		for goOn := true; goOn && lines.Scan(); {
			text := lines.Text()
			proof, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(text, "data: "))
			if text != "" && err == nil {
				var events []string
				oneAtATime.Lock()
				events, goOn = alter(proof)
				oneAtATime.Unlock()
				text = strings.Join(events, "\n\n") + "\n"
			}
			_, _ = io.WriteString(w, text+"\n")
			_ = http.NewResponseController(w).Flush()
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// lies drops, repeats, reorders, splices and withholds proofs, and ends streams, until honest is set.
func lies(random *rand.Rand, honest *atomic.Bool) rewrite {
	var earlier [][]byte
	var delayed []string
	withhold := 0
	return func(proof []byte) ([]string, bool) {
		earlier = append(earlier, proof)
		other := earlier[random.IntN(len(earlier))]
		event := dataEvent(proof)
		switch lie := random.IntN(40); {
		case honest.Load():
		case withhold > 0:
			withhold--
			return nil, true
		case lie < 3:
			return nil, true
		case lie < 6:
			return []string{event, dataEvent(other), event}, true
		case lie < 9:
			delayed = append(delayed, event)
			return nil, true
		case lie == 9:
			return []string{dataEvent(slices.Concat(proof[:changes.StatementSize], other[changes.StatementSize:]))}, true
		case lie == 10:
			withhold = 5
			return nil, true
		case lie == 11:
			return []string{"event: refused\ndata: {\"error\":\"no\"}"}, false
		case lie == 12:
			return []string{event[:len(event)/2]}, false
		}
		events := append([]string{event}, delayed...)
		delayed = nil
		return events, true
	}
}

func checkAll(t *testing.T, l *ledger, w nodeWatches, settings []watchSettings) (counts map[string]int) {
	t.Helper()
	counts = make(map[string]int)
	for i, events := range w.events() {
		if err := l.check(events, settings[i].Strict); err != nil {
			t.Errorf("watch %d: %v", i, err)
		}
		for _, e := range events {
			counts[strings.TrimSpace(e.Kind+" "+e.Error)]++
			if e.Gap != nil {
				counts["gap"]++
				counts["gap: "+*e.Gap]++
			}
		}
	}
	t.Log(counts)
	return counts
}

func TestALyingStreamNeverShowsAWrongStateHalfAWriteOrStaleData(t *testing.T) {
	rig.Slow(t)
	s := rig.StartSite(t, publisher.InitConfig{}, validFor)
	l := newLedger(s)
	var honest atomic.Bool
	honest.Store(true)
	settings := make([]watchSettings, 12)
	for i := range settings {
		mirror := relay(t, s, lies(rand.New(rand.NewPCG(*seed, uint64(i))), &honest))
		settings[i] = watchSettings{Mirrors: []string{mirror}, Question: watchedQuestions[i%3], Strict: i < 2}
	}
	w := startWatches(t, s.Trust, settings...)
	honest.Store(false)
	for i := range 60 {
		if i == 40 {
			s.Leader.Stop()
			s.Leader = s.Publisher(publisher.Config{ValidFor: validFor, Recover: true})
		}
		l.write()
		time.Sleep(50 * time.Millisecond) // so that spans end among the writes
	}
	honest.Store(true)
	w.awaitSynced(l.last)

	counts := checkAll(t, l, w, settings)
	for _, seen := range []string{"changes", "gap", "trouble Error: the mirror left out a change"} {
		if counts[seen] == 0 {
			t.Errorf("no watch had %q", seen)
		}
	}
}

func TestAWatchResumesAfterDroppedConnectionsWithoutLoss(t *testing.T) {
	rig.Slow(t)
	s := rig.StartSite(t, publisher.InitConfig{KeyOrder: "hashed"}, validFor)
	l := newLedger(s)
	proofs := 0
	mirror := relay(t, s, func(proof []byte) ([]string, bool) {
		proofs++
		if proofs%4 == 0 {
			return nil, false
		}
		return []string{dataEvent(proof)}, true
	})
	settings := []watchSettings{{Mirrors: []string{mirror}, Question: watchedQuestions[0]}}
	w := startWatches(t, s.Trust, settings...)
	for range 10 {
		l.write()
	}
	s.Leader.Stop()
	s.Leader = s.Publisher(publisher.Config{ValidFor: validFor, Recover: true})
	l.write()
	w.awaitSynced(l.last)
	if counts := checkAll(t, l, w, settings); counts["state"] != 1 || counts["changes"] != len(l.writes) || counts["connected"] < 3 {
		t.Errorf("%d writes gave %v", len(l.writes), counts)
	}
}

func TestLoneChangesDoNotKeepAWatchFresh(t *testing.T) {
	rig.Slow(t)
	s := rig.StartSite(t, publisher.InitConfig{}, validFor)
	l := newLedger(s)
	hidesSpans := relay(t, s, func(proof []byte) ([]string, bool) {
		opened, err := changes.OpenProof(s.Signer.Dictionary, proof)
		if err != nil || opened.Basis.Epoch > opened.From.Epoch+1 {
			return nil, true
		}
		return []string{dataEvent(proof)}, true
	})
	settings := []watchSettings{{Mirrors: []string{hidesSpans, s.HTTPURL}, Question: watchedQuestions[1]}}
	w := startWatches(t, s.Trust, settings...)
	rig.Eventually(t, func() error {
		l.write()
		if !slices.ContainsFunc(w.events()[0], func(e watchEvent) bool { return e.Kind == "lapse" }) {
			return fmt.Errorf("the watch has not lapsed after %d writes", len(l.writes))
		}
		return nil
	})
	w.awaitSynced(l.last) // through the honest mirror
	if counts := checkAll(t, l, w, settings); counts["changes"] != len(l.writes) {
		t.Errorf("%d writes gave %v", len(l.writes), counts)
	}
}

func TestAWatchStartsAgainAndSaysSoWhenAChangeWasWithheld(t *testing.T) {
	rig.Slow(t)
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	s.Put("unwatched", "0")
	hidden := false
	mirror := relay(t, s, func(proof []byte) ([]string, bool) {
		if !hidden && strings.Contains(string(proof), "hidden") {
			hidden = true
			return nil, true
		}
		return []string{dataEvent(proof)}, true
	})
	w := startWatches(t, s.Trust, watchSettings{Mirrors: []string{mirror}, Question: watchedQuestions[1]})
	s.Put("w.a", "hidden")
	s.Put("w.b", "shown")
	s.Put("w.a", "builds on it")
	w.await("a gap", func(e watchEvent) bool {
		return e.Gap != nil && *e.Gap == "a mirror withheld a change" && e.Values["w.a"] == "builds on it" && e.Values["w.b"] == "shown"
	})
}

func TestAShortMaximumAgeIsKeptByEveryEpoch(t *testing.T) {
	rig.Slow(t)
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	s.Put("unwatched", "0")
	w := startWatches(t, s.Trust, watchSettings{Mirrors: []string{s.HTTPURL}, Question: watchedQuestions[0], MaxAge: 600_000})
	w.awaitSynced(s.Put("unwatched", "1").Epoch)
}

func TestAWatchOfManyKeysStartsFromAllOfThem(t *testing.T) {
	rig.Slow(t)
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	var pairs []string
	for i := range 1100 {
		pairs = append(pairs, fmt.Sprintf("w.%04d", i), "1")
	}
	s.Put(pairs...)
	w := startWatches(t, s.Trust, watchSettings{Mirrors: []string{s.HTTPURL}, Question: watchedQuestions[1]})
	s.Put("w.1099", "2")
	w.await("the change", func(e watchEvent) bool {
		return e.Kind == "changes" && len(e.Shown) == 1100 && e.Shown["w.1099"] == "2"
	})
}

func TestAWatchFallsBackOnAReleasedMirror(t *testing.T) {
	released := rig.ReleasedBinary(t)
	s := rig.StartSite(t, publisher.InitConfig{}, validFor)
	l := newLedger(s)
	mirror := released.Serve(t, "mirror", "--server", s.URL, "--trust", filepath.Join(s.Dir, "trust.json"), "--dir", t.TempDir(), "--http", "127.0.0.1:0")
	var settings []watchSettings
	for _, question := range watchedQuestions {
		settings = append(settings, watchSettings{Mirrors: []string{mirror.HTTPURL()}, Question: question})
	}
	w := startWatches(t, s.Trust, settings...)
	for range 3 {
		l.write()
		w.awaitSynced(l.last)
	}
	checkAll(t, l, w, settings)
}
