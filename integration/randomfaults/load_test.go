//go:build unix

package randomfaults_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sort"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/rig"
)

const writers = 3

// A load writes, reads, watches and eavesdrops without pause, and keeps what it needs to
// judge all of it afterwards. Write n of a writer sets that writer's two counters
// to n, and adds a key of its own.
type load struct {
	*system
	tap   *nats.Conn
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu       sync.Mutex
	acks     [writers][]ack // by n
	reads    []read
	bases    map[events.Stamp]events.Basis
	captured [][]byte // recent writes
	replays  int
	rejected int
	proven   [2]atomic.Uint64 // the latest epoch that each mirror has proven
}

type ack struct {
	epoch uint64
	at    time.Time
}

type read struct {
	epoch  uint64
	writer int
	n      int // -1 if absent
}

func counters(writer int) []string { return []string{fmt.Sprint("a", writer), fmt.Sprint("z", writer)} }
func ownKey(writer, n int) string  { return fmt.Sprintf("m%d-%06d", writer, n) }

func startLoad(s *system, proxied string) *load {
	s.Options = []nats.Option{nats.RetryOnFailedConnect(true), nats.ReconnectWait(50 * time.Millisecond)}
	ctx, stop := context.WithCancel(s.t.Context())
	l := &load{system: s, tap: s.Conn(), stop: stop, bases: map[events.Stamp]events.Basis{}}
	// The tap hears every attempt to append, stored or not.
	_, err := l.tap.Subscribe(s.Signer.Subject(events.SubjectEpoch), func(msg *nats.Msg) {
		if part, err := s.Signer.OpenPart(msg.Data); err == nil && len(part.Seal) > 0 {
			basis, _ := s.Signer.OpenBasis(part.Seal)
			l.saw(basis)
		}
	})
	rig.Must(s.t, err)
	_, err = l.tap.Subscribe(s.Signer.Subject(events.SubjectWrite), func(msg *nats.Msg) {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.captured = append(l.captured[max(len(l.captured)-500, 0):], msg.Data)
	})
	rig.Must(s.t, err)

	direct := s.URL
	s.URL = proxied
	for i := range writers {
		c := s.Client(client.Config{})
		l.tasks.Go(func() { l.write(ctx, c, i) })
	}
	for i := range l.proven {
		c := s.Client(client.Config{Mirror: mirrorName(i), Timeout: 300 * time.Millisecond})
		l.tasks.Go(func() { l.read(ctx, c, &l.proven[i]) })
	}
	feeder := s.Client(client.Config{})
	l.tasks.Go(func() { l.feed(ctx, feeder) })
	watcher := s.Client(client.Config{})
	l.tasks.Go(func() { l.watch(ctx, watcher) })
	s.URL = direct
	l.tasks.Go(func() { l.replay(ctx) })
	s.t.Cleanup(l.tasks.Wait)
	return l
}

func (l *load) saw(basis events.Basis) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if known, ok := l.bases[basis.Stamp]; ok && !known.Equal(&basis) {
		l.t.Errorf("%v was signed twice", basis.Stamp)
	}
	l.bases[basis.Stamp] = basis
}

func (l *load) write(ctx context.Context, c *client.Client, writer int) {
	for n := 0; ctx.Err() == nil; n++ {
		// The padding makes the log grow, so that snapshots and trimming meet the faults.
		value := fmt.Append(nil, n, " ", strings.Repeat("x", 4<<10))
		w := client.Write{Changes: []client.Change{{Key: counters(writer)[0], Value: value}, {Key: ownKey(writer, n)}, {Key: counters(writer)[1], Value: value}}}
		commit, err := c.Write(l.t.Context(), w)
		if l.t.Context().Err() != nil {
			return
		}
		if err != nil || commit.Unchanged > 0 || commit.Added+commit.Changed != 3 {
			l.t.Errorf("write %d of writer %d: %+v, %v", n, writer, commit, err)
			return
		}
		l.mu.Lock()
		l.acks[writer] = append(l.acks[writer], ack{commit.Epoch, time.Now()})
		l.mu.Unlock()
	}
}

// feed keeps writes in flight, each of which requires the value that the one before it put.
// So a write that is lost, repeated or out of order makes one fail.
func (l *load) feed(ctx context.Context, c *client.Client) {
	series := c.NewWriteSeries()
	wait := func() (uint64, error) { return 0, nil }
	var err error
	for n := 0; err == nil && bus.Sleep(ctx, 20*time.Millisecond); n++ {
		wait, err = series.Start(l.t.Context(), client.Write{
			Require: []client.Condition{{Key: "fed", Absent: n == 0, Value: []byte(strconv.Itoa(n - 1))}},
			Changes: []client.Change{{Key: "fed", Value: []byte(strconv.Itoa(n))}},
		})
	}
	if err == nil {
		_, err = wait()
	}
	if err != nil && l.t.Context().Err() == nil {
		l.t.Errorf("the feed: %v", err)
	}
}

func (l *load) read(ctx context.Context, c *client.Client, proven *atomic.Uint64) {
	for i := 0; bus.Sleep(ctx, 20*time.Millisecond); i++ {
		answer, err := c.Lookup(ctx, counters(i%writers)...)
		if errors.Is(err, client.ErrForged) {
			l.t.Errorf("an honest mirror's answer: %v", err)
		}
		if err != nil {
			l.mu.Lock()
			l.rejected++
			l.mu.Unlock()
			continue
		}
		a, z := answer.Results[0], answer.Results[1]
		if string(a.Value) != string(z.Value) {
			l.t.Errorf("half a write is visible at epoch %d: %.10q and %.10q", a.Epoch, a.Value, z.Value)
		}
		l.saw(*answer.Receipt.Basis)
		l.record(i%writers, a)
		proven.Store(a.Epoch)
	}
}

// watch follows the first writer's counter.
func (l *load) watch(ctx context.Context, c *client.Client) {
	for ctx.Err() == nil {
		for result, err := range c.Watch(ctx, counters(0)[0]) {
			if errors.Is(err, client.ErrForged) {
				l.t.Errorf("an honest mirror's update: %v", err)
			}
			if err == nil {
				l.record(0, result)
			}
		}
	}
}

// record keeps a verified value of a writer's counter.
func (l *load) record(writer int, counter client.Result) {
	r := read{epoch: counter.Epoch, writer: writer, n: -1}
	if counter.Present {
		number, _, _ := strings.Cut(string(counter.Value), " ")
		r.n, _ = strconv.Atoi(number)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.reads = append(l.reads, r)
}

// replay sends captured writes again, as anyone on the broker could.
func (l *load) replay(ctx context.Context) {
	random := rand.New(rand.NewPCG(*seed, 0))
	for bus.Sleep(ctx, 50*time.Millisecond) {
		l.mu.Lock()
		if n := len(l.captured); n > 0 && l.tap.IsConnected() {
			_ = l.tap.PublishRequest(l.Signer.Subject(events.SubjectWrite), "elsewhere", l.captured[n-1-random.IntN(1+random.IntN(n))])
			l.replays++
		}
		l.mu.Unlock()
	}
}

// awaitWrites waits until each writer has made a new write, and returns the last of their epochs.
func (l *load) awaitWrites() (epoch uint64) {
	l.t.Helper()
	l.mu.Lock()
	before := l.acks
	l.mu.Unlock()
	rig.Eventually(l.t, func() error {
		l.mu.Lock()
		defer l.mu.Unlock()
		for i := range writers {
			// The write under way may have been stored already; the one after it cannot.
			n := len(before[i]) + 1
			if len(l.acks[i]) <= n {
				return fmt.Errorf("writer %d is stuck", i)
			}
			epoch = max(epoch, l.acks[i][n].epoch)
		}
		return nil
	})
	return epoch
}

// awaitProgress waits until each writer has made a new write, and both mirrors prove them.
func (l *load) awaitProgress() {
	l.t.Helper()
	epoch := l.awaitWrites()
	rig.Eventually(l.t, func() error {
		for i := range l.proven {
			if l.proven[i].Load() < epoch {
				return fmt.Errorf("the mirror %s has not reached epoch %d", mirrorName(i), epoch)
			}
		}
		return nil
	})
}

// finish stops the load, and holds every read and both mirrors to the acknowledgements.
func (l *load) finish() {
	l.stop()
	l.tasks.Wait()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.reads {
		acks := l.acks[r.writer]
		if want := sort.Search(len(acks), func(n int) bool { return acks[n].epoch > r.epoch }) - 1; r.n != want {
			l.t.Errorf("epoch %d showed write %d of writer %d, want %d", r.epoch, r.n, r.writer, want)
		}
	}
	acked := map[string]time.Time{}
	for writer, acks := range l.acks {
		for n, a := range acks {
			acked[ownKey(writer, n)] = a.at
		}
	}
	for _, name := range []string{"m1", "m2"} {
		c := l.Client(client.Config{Mirror: name})
		rig.Eventually(l.t, func() error {
			answer, err := c.LookupRange(l.t.Context(), client.Prefix("m"))
			if err != nil {
				return err
			}
			if len(answer.Results) != len(acked) {
				return fmt.Errorf("%s holds %d writes of %d", name, len(answer.Results), len(acked))
			}
			for _, r := range answer.Results {
				if r.Updated.After(acked[r.Key]) {
					return fmt.Errorf("%s was applied after it had been acknowledged", r.Key)
				}
			}
			return nil
		})
	}
	terms := map[uint64]bool{}
	for stamp := range l.bases {
		terms[stamp.Term] = true
	}
	l.t.Logf("summary: %d acknowledged writes, %d replays, %d verified reads, %d reads without a trusted answer, %d epochs, %d terms",
		len(acked), l.replays, len(l.reads), l.rejected, len(l.bases), len(terms))
}
