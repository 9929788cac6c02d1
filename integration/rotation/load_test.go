package rotation

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

const (
	ticksPerSecond = 1000
	watchers       = 100
	keysPerWatcher = 20
)

func symbol(i int) string { return fmt.Sprintf("S%07d", i) }

// A market is a dictionary whose values count their keys' ticks.
type market struct {
	*site
	writer *client.Client
	counts []int // of each key's ticks; only the feed uses it while that runs

	longestWait time.Duration // between two acknowledgements
	acked       atomic.Int64  // ticks
	readWait    time.Duration // of a read that began as the last rotation ended
}

func newMarket(t testing.TB, keys int) *market {
	m := &market{site: newSite(t, publisher.InitConfig{}, 0), counts: make([]int, keys)}
	quiet := slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	m.Publisher(publisher.Config{Interval: 2 * time.Millisecond, Logger: quiet})
	m.StartMirror(mirror.Config{Logger: quiet})
	m.writer = m.Client(client.Config{Timeout: 10 * rig.Patience})
	changes := make([]client.Change, keys)
	for i := range changes {
		changes[i] = client.Change{Key: symbol(i), Value: []byte("0")}
	}
	_, err := m.writer.Write(t.Context(), client.Write{Changes: changes})
	rig.Must(t, err)
	expectValue(t, m.writer, symbol(0), "0")
	return m
}

// maxTicksPerWrite keeps all the writes in flight below one round of [tickOrder]. So no epoch
// merges two ticks of a key, and a watcher must see each count.
const maxTicksPerWrite = 400

// tickOrder returns the keys that tick, in turn: the watched ones, and as many others.
func tickOrder(keys int) []int {
	const watched = watchers * keysPerWatcher
	var order []int
	for i := range watched {
		order = append(order, i, watched+i*(keys-watched)/watched)
	}
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(order), reflect.Swapper(order))
	return order
}

// feed ticks, with several writes in flight, until stop is closed. Each write requires
// the values before it, so none can be lost or repeated unseen.
func (m *market) feed(stop chan struct{}) error {
	type write struct {
		wait  func() (uint64, error)
		ticks int
	}
	inFlight := make(chan write, 1024)
	acknowledged := make(chan error)
	go func() {
		var failure error
		last := time.Now()
		for w := range inFlight {
			_, err := w.wait()
			failure = errors.Join(failure, err)
			m.longestWait = max(m.longestWait, time.Since(last))
			m.acked.Add(int64(w.ticks))
			last = time.Now()
		}
		acknowledged <- failure
	}()
	order := tickOrder(len(m.counts))
	series := m.writer.NewWriteSeries()
	began := time.Now()
	var err error
	for sent := 0; err == nil && !isClosed(stop); time.Sleep(2 * time.Millisecond) {
		var w client.Write
		ticked := make(map[int]bool)
		for ; sent < int(time.Since(began).Seconds()*ticksPerSecond) && len(ticked) < maxTicksPerWrite; sent++ {
			ticked[order[sent%len(order)]] = true
		}
		for i := range ticked {
			w.Require = append(w.Require, client.Condition{Key: symbol(i), Value: fmt.Append(nil, m.counts[i])})
			m.counts[i]++
			w.Changes = append(w.Changes, client.Change{Key: symbol(i), Value: fmt.Append(nil, m.counts[i])})
		}
		var wait func() (uint64, error)
		if wait, err = series.Start(m.T.Context(), w); err == nil {
			inFlight <- write{wait, len(ticked)}
		}
	}
	close(inFlight)
	return errors.Join(err, <-acknowledged)
}

func (m *market) awaitTicks(ticks int64) {
	goal := m.acked.Load() + ticks
	rig.Eventually(m.T, func() error {
		if m.acked.Load() < goal {
			return errors.New("the feed has stopped")
		}
		return nil
	})
}

// rotateUnderLoad rotates with two seconds of ticks before and after.
func (m *market) rotateUnderLoad() (r *publisher.Rotation, took time.Duration) {
	stop := make(chan struct{})
	fed := make(chan error, 1)
	go func() { fed <- m.feed(stop) }()
	m.awaitTicks(2 * ticksPerSecond)
	began := time.Now()
	r = m.rotate(publisher.RotationConfig{})
	took = time.Since(began)
	m.awaitTicks(1) // The writer's client now knows of the new generation.
	_, err := m.writer.Get(m.T.Context(), symbol(0))
	rig.Must(m.T, err)
	m.readWait = time.Since(began) - took
	m.awaitTicks(2 * ticksPerSecond)
	close(stop)
	rig.Must(m.T, <-fed)
	return r, took
}

// A watcher follows every change to some keys.
type watcher struct {
	first int // of its keys

	mu     sync.Mutex
	counts []int
	gaps   int
	synced bool
}

// run fails if a key's count leaps, other than in the changes that follow a gap.
func (w *watcher) run(ctx context.Context, c *client.Client) error {
	var keys []string
	for i := range keysPerWatcher {
		keys = append(keys, symbol(w.first+i))
	}
	var gapEpoch uint64
	for event, err := range c.WatchEvents(ctx, client.WatchOptions{Keys: keys, Every: true}) {
		if err != nil {
			continue // A lapse is a warning too, and excuses no leap.
		}
		w.mu.Lock()
		w.synced = w.synced || event.Kind == client.Synced
		if event.Kind == client.Gap {
			w.gaps++
			gapEpoch = event.Epoch
		}
		if i := slices.Index(keys, event.Key); i >= 0 {
			count, _ := strconv.Atoi(string(event.Value))
			isNext := count == w.counts[i]+1
			if w.synced && !isNext && (event.Epoch != gapEpoch || count <= w.counts[i]) {
				err = fmt.Errorf("%s went from %d to %d in epoch %d, and the last gap ended at %d", event.Key, w.counts[i], count, event.Epoch, gapEpoch)
			}
			w.counts[i] = count
		}
		w.mu.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

// watch starts the watchers. The result waits until each has the market's counts, and ends them.
func (m *market) watch() (finish func()) {
	ctx, cancel := context.WithCancel(m.T.Context())
	var running sync.WaitGroup
	all := make([]*watcher, watchers)
	for i := range all {
		all[i] = &watcher{first: i * keysPerWatcher, counts: make([]int, keysPerWatcher)}
		c := m.Client(client.Config{})
		running.Go(func() {
			if err := all[i].run(ctx, c); err != nil {
				m.T.Error(err)
			}
		})
	}
	m.T.Cleanup(running.Wait)
	awaitAll := func(gaps int) {
		for _, w := range all {
			rig.Eventually(m.T, func() error {
				w.mu.Lock()
				defer w.mu.Unlock()
				if want := m.counts[w.first:][:keysPerWatcher]; !w.synced || w.gaps < gaps || !slices.Equal(w.counts, want) {
					return fmt.Errorf("after %d gaps a watcher has %v, not %v", w.gaps, w.counts, want)
				}
				return nil
			})
		}
	}
	awaitAll(0)
	return func() {
		defer cancel()
		awaitAll(1)
	}
}

func TestARotationUnderALiveFeedLosesNoWriteAndMisleadsNoWatcher(t *testing.T) {
	rig.Slow(t)
	m := newMarket(t, 12_000)
	finish := m.watch()
	r, _ := m.rotateUnderLoad()
	finish()
	i := 0
	for result, err := range m.writer.Scan(t.Context(), client.Range{}) {
		if err != nil || string(result.Value) != strconv.Itoa(m.counts[i]) {
			t.Fatalf("%s is %s (%v) after %d ticks", result.Key, result.Value, err, m.counts[i])
		}
		i++
	}
	if i != len(m.counts) || r.Keys != i {
		t.Errorf("there are %d keys, and the rotation counted %d", i, r.Keys)
	}
}

// BenchmarkRotation rotates once under 1,000 ticks a second and 100 watchers, with broker,
// publisher, mirror and clients in one process. It reports how long the publisher took no
// writes, the writer's longest wait, how long the rotation took without the search for primes,
// and how long after that a read had to wait for the mirror.
func BenchmarkRotation(b *testing.B) {
	for _, keys := range []int{12_000, 1_000_000} {
		b.Run(fmt.Sprint("keys=", keys), func(b *testing.B) {
			m := newMarket(b, keys)
			finish := m.watch()
			var sum struct{ pause, wait, rotation, readWait time.Duration }
			for b.Loop() {
				m.longestWait = 0
				r, took := m.rotateUnderLoad()
				sum.pause += r.Pause
				sum.wait += m.longestWait
				sum.rotation += took
				sum.readWait += m.readWait
			}
			finish()
			for unit, total := range map[string]time.Duration{"pause-ms": sum.pause, "write-wait-ms": sum.wait, "rotation-ms": sum.rotation, "read-wait-ms": sum.readWait} {
				b.ReportMetric(float64(total.Milliseconds())/float64(b.N), unit)
			}
		})
	}
}
