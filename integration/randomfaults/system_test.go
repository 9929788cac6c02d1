//go:build unix

package randomfaults_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/internal/durable"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// validFor is short, since a standby waits for half of it before it takes over.
const validFor = 2 * time.Second

// A system is a broker, publishers and two mirrors as processes, each of which
// reaches the broker through a proxy of its own.
type system struct {
	*rig.Rig
	t      *testing.T
	random *rand.Rand
	binary rig.Binary
	disk   *rig.Disk // holds every process's folder; nil if none could be mounted
	root   string    // of those folders

	broker     *process
	publishers []*process
	mirrors    []*process
	proxies    []*proxy
	load       *load

	address, leafAddress string // of the broker, for clients and for leaf nodes
	configFile           string
	payloadLimited       bool
	backup               string // the broker's folder, as it was at the last stop
}

func startSystem(t *testing.T, binary rig.Binary, random *rand.Rand, publishers int) *system {
	s := &system{Rig: rig.Init(t, publisher.InitConfig{}), t: t, random: random, binary: binary, root: t.TempDir()}
	if disk, err := rig.NewDisk(t, 128); err != nil {
		t.Logf("summary: the disk will not be filled: %v", err)
	} else {
		s.disk = disk
		s.root = disk.Dir
	}
	s.startBroker()
	for i := range publishers {
		s.startPublisher(i, publishers > 1)
	}
	for i, rebuild := range []string{"eager", "lazy"} {
		name := mirrorName(i)
		s.mirrors = append(s.mirrors, s.startRole(name, "mirror", "--name", name, "--rebuild", rebuild))
	}
	s.load = startLoad(s, s.addProxy().url())
	s.load.awaitProgress()
	s.killBroker() // which makes the first backup
	s.load.awaitProgress()
	return s
}

func mirrorName(i int) string { return fmt.Sprint("m", i+1) }

func (s *system) startBroker() {
	s.address = freeAddress(s.t)
	s.leafAddress = freeAddress(s.t)
	s.URL = "nats://" + s.address
	s.backup = filepath.Join(s.t.TempDir(), "backup")
	s.configFile = filepath.Join(s.t.TempDir(), "nats.conf")
	s.writeBrokerConfig()
	s.broker = s.newProcess("broker", "broker", "--listen", s.address, "--config", s.configFile)
	s.broker.start()
}

func (s *system) writeBrokerConfig() {
	maxPayload := 1 << 20
	if s.payloadLimited {
		maxPayload = 16 << 10 // which holds a write or an answer, but not most epochs
	}
	config := fmt.Sprintf(`
		jetstream {domain: hub}
		leafnodes {listen: %q}
		lame_duck_grace_period: "100ms"
		accounts {A {jetstream: enabled, users: [{user: a, password: a}], limits {max_payload: %d}}}
		no_auth_user: a`, s.leafAddress, maxPayload)
	rig.Must(s.t, durable.Replace(s.configFile, []byte(config), 0o600))
}

// startPublisher gives the first publisher the new dictionary's journal, and any other only the key.
func (s *system) startPublisher(i int, standby bool) {
	name := fmt.Sprint("publisher", i+1)
	files := []string{publisher.KeyFile}
	if i == 0 {
		files = append(files, publisher.JournalFile)
	}
	rig.Must(s.t, os.Mkdir(filepath.Join(s.root, name), 0o700))
	for _, file := range files {
		rig.Must(s.t, os.WriteFile(filepath.Join(s.root, name, file), rig.ReadFile(s.t, s.Dir, file), 0o600))
	}
	args := []string{"publisher", "--interval", "30ms", "--valid-for", validFor.String()}
	if standby {
		args = append(args, "--standby")
	}
	s.publishers = append(s.publishers, s.startRole(name, args...))
}

func (s *system) startRole(name string, args ...string) *process {
	link := s.addProxy()
	p := s.newProcess(name, append(args, "--server", link.url(), "--trust", filepath.Join(s.Dir, publisher.TrustFile))...)
	p.link = link
	p.start()
	return p
}

func (s *system) addProxy() *proxy {
	p := newProxy(s.t, s.address)
	s.proxies = append(s.proxies, p)
	return p
}

func (s *system) sleepUpTo(most time.Duration) {
	time.Sleep(time.Duration(s.random.Int64N(int64(most))))
}

func (s *system) anyMirror() *process { return s.mirrors[s.random.IntN(len(s.mirrors))] }

// someProxies returns at least one proxy.
func (s *system) someProxies() (some []*proxy) {
	for _, i := range s.random.Perm(len(s.proxies))[s.random.IntN(len(s.proxies)):] {
		some = append(some, s.proxies[i])
	}
	return some
}

// roles waits for writes to flow, and then takes the publisher that last began to lead for the leader.
func (s *system) roles() (leader, standby *process) {
	s.load.awaitProgress()
	first, second := s.publishers[0], s.publishers[1]
	if first.ledSince.Load() > second.ledSince.Load() {
		return first, second
	}
	return second, first
}

// withJetStream repeats an action until it succeeds.
func (s *system) withJetStream(action func(context.Context, jetstream.JetStream) error) {
	s.t.Helper()
	js, err := jetstream.New(s.load.tap)
	rig.Must(s.t, err)
	rig.Eventually(s.t, func() error {
		ctx, cancel := context.WithTimeout(s.t.Context(), 2*time.Second)
		defer cancel()
		return action(ctx, js)
	})
}

func (s *system) editStream(edit func(*jetstream.StreamConfig)) {
	s.t.Helper()
	s.withJetStream(func(ctx context.Context, js jetstream.JetStream) error {
		stream, err := js.Stream(ctx, s.Signer.Stream())
		if err != nil {
			return err
		}
		config := stream.CachedInfo().Config
		edit(&config)
		_, err = js.UpdateStream(ctx, config)
		return err
	})
}

// awaitSoundLog waits until the stream passes an audit.
func (s *system) awaitSoundLog() {
	s.t.Helper()
	rig.Eventually(s.t, func() error {
		if audit := s.binary.Run(s.t, "audit", "--dir", s.Dir, "--server", s.URL); audit.Code != 0 {
			return errors.New(audit.Stderr)
		}
		return nil
	})
}
