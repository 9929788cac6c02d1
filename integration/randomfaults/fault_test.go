//go:build unix

// Package randomfaults_test runs real processes under continuous writes and reads while
// it kills them, cuts their connections and damages the stream. docs/faults.md
// describes it.
package randomfaults_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/goleak"

	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

var (
	faults = flag.Int("faults", 0, "faults in each test (default: one of each kind)")
	seed   = flag.Uint64("seed", 1, "seed of the choice and timing of faults")
	must   = rig.Must
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A system is a broker, publishers and two mirrors as processes, each of which
// reaches the broker through a proxy of its own.
type system struct {
	*rig.Rig
	t          *testing.T
	random     *rand.Rand
	binary     string
	broker     *process
	publishers []*process
	mirrors    []*process
	proxies    []*proxy
	backup     string // an earlier copy of the broker's store
	load       *load
}

type fault struct {
	name   string
	strike func(*system)
}

var (
	killPublisher = fault{"kill -9 the publisher", func(s *system) { s.bounce(s.publishers[0]) }}
	killMirror    = fault{"kill -9 a mirror", func(s *system) { s.bounce(s.mirrors[s.random.IntN(2)]) }}
	wipeMirror    = fault{"wipe a mirror, and kill it as it resyncs", func(s *system) {
		m := s.mirrors[s.random.IntN(2)]
		m.kill()
		must(s.t, os.RemoveAll(m.dir))
		m.start()
		s.pause(120 * time.Millisecond)
		s.bounce(m)
	}}
	killBroker = fault{"kill -9 the broker", func(s *system) { s.withBrokerDown(func() {}) }}
	cut        = fault{"cut connections", func(s *system) {
		for _, i := range s.random.Perm(len(s.proxies))[s.random.IntN(len(s.proxies)):] {
			s.proxies[i].cut()
		}
	}}
	rollBack = fault{"roll the stream back", func(s *system) {
		s.withBrokerDown(func() {
			must(s.t, os.RemoveAll(s.broker.dir))
			must(s.t, os.CopyFS(s.broker.dir, os.DirFS(s.backup)))
		})
	}}
	deleteStream = fault{"delete the stream", func(s *system) {
		s.withStream(func(ctx context.Context, js jetstream.JetStream, _ jetstream.Stream) error {
			return js.DeleteStream(ctx, s.Signer.Stream())
		})
	}}
	hole = fault{"cut a message from the stream", func(s *system) {
		back := s.random.Uint64N(10)
		s.withStream(func(ctx context.Context, _ jetstream.JetStream, stream jetstream.Stream) error {
			return stream.DeleteMsg(ctx, stream.CachedInfo().State.LastSeq-back)
		})
	}}
	killLeader = fault{"kill -9 the leader", func(s *system) {
		leader := s.leader()
		leader.kill()
		s.load.advance()
		leader.start()
	}}
	freezeLeader = fault{"freeze the leader until the standby leads", func(s *system) {
		leader := s.leader()
		leader.signal(syscall.SIGSTOP)
		s.load.advance()
		leader.signal(syscall.SIGCONT)
	}}
)

func TestOnePublisherSurvivesFaults(t *testing.T) {
	run(t, 1, killPublisher, killMirror, wipeMirror, killBroker, cut, rollBack, deleteStream, hole)
}

func TestALeaderAndAStandbySurviveFaults(t *testing.T) {
	run(t, 2, killLeader, freezeLeader, killLeader, killMirror, killBroker, cut)
}

func run(t *testing.T, publishers int, kinds ...fault) {
	t.Parallel()
	s := start(t, publishers)
	struck := map[string]int{}
	var deck []int
	for range max(*faults, len(kinds)) {
		if len(deck) == 0 {
			deck = s.random.Perm(len(kinds))
		}
		f := kinds[deck[0]]
		deck = deck[1:]
		t.Log(time.Now().Format("15:04:05.000"), f.name)
		f.strike(s)
		struck[f.name]++
		// One fault in three comes while the last is still being got over.
		if s.pause(200 * time.Millisecond); s.random.IntN(3) > 0 {
			s.load.advance()
		}
	}
	s.load.advance()
	s.load.finish()
	rig.Eventually(t, func() error {
		if out, err := exec.CommandContext(t.Context(), s.binary, "audit", "--dir", s.Dir, "--server", s.URL).CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
		return nil
	})
	t.Logf("seed %d, faults: %v", *seed, struck)
}

func start(t *testing.T, publishers int) *system {
	s := &system{Rig: rig.Init(t, publisher.InitConfig{}), t: t, random: rand.New(rand.NewPCG(*seed, uint64(publishers)))}
	s.binary = filepath.Join(t.TempDir(), "vouch")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-o", s.binary, filepath.Join(rig.Root(), "cmd", "vouch")).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	address := freeAddress(t)
	s.URL = "nats://" + address
	s.broker = s.spawn("broker", t.TempDir(), "broker", "--listen", address)
	via := func() string {
		s.proxies = append(s.proxies, newProxy(t, address))
		return s.proxies[len(s.proxies)-1].url()
	}
	trust := filepath.Join(s.Dir, publisher.TrustFile)
	for i := range publishers {
		dir, args := s.Dir, []string{"publisher", "--server", via(), "--trust", trust, "--interval", "20ms", "--valid-for", "3s"}
		if i > 0 {
			dir = t.TempDir()
			must(t, os.WriteFile(filepath.Join(dir, publisher.KeyFile), rig.ReadFile(t, s.Dir, publisher.KeyFile), 0o600))
		}
		if publishers > 1 {
			args = append(args, "--standby")
		}
		s.publishers = append(s.publishers, s.spawn(fmt.Sprint("publisher", i), dir, args...))
	}
	for _, m := range [][2]string{{"m1", "eager"}, {"m2", "lazy"}} {
		s.mirrors = append(s.mirrors, s.spawn(m[0], t.TempDir(), "mirror", "--server", via(), "--trust", trust, "--name", m[0], "--rebuild", m[1]))
	}
	s.load = startLoad(s, via())
	s.load.advance()
	s.withBrokerDown(func() {})
	s.load.advance()
	return s
}

func (s *system) pause(most time.Duration) { time.Sleep(time.Duration(s.random.Int64N(int64(most)))) }

func (s *system) bounce(p *process) {
	p.kill()
	s.pause(300 * time.Millisecond)
	p.start()
}

// withBrokerDown also renews the backup, so that a rollback goes to the last stop.
func (s *system) withBrokerDown(change func()) {
	s.broker.kill()
	change()
	must(s.t, os.RemoveAll(s.backup))
	s.backup = s.t.TempDir()
	must(s.t, os.CopyFS(s.backup, os.DirFS(s.broker.dir)))
	s.pause(300 * time.Millisecond)
	s.broker.start()
}

func (s *system) withStream(damage func(context.Context, jetstream.JetStream, jetstream.Stream) error) {
	js, err := jetstream.New(s.load.tap)
	must(s.t, err)
	rig.Eventually(s.t, func() error {
		ctx, cancel := context.WithTimeout(s.t.Context(), 2*time.Second)
		defer cancel()
		stream, err := js.Stream(ctx, s.Signer.Stream())
		if err != nil {
			return err
		}
		return damage(ctx, js, stream)
	})
}

// leader waits for writes to flow, and returns the publisher that last began to lead.
func (s *system) leader() *process {
	s.load.advance()
	if a, b := s.publishers[0], s.publishers[1]; a.led.Load() > b.led.Load() {
		return a
	}
	return s.publishers[1]
}
