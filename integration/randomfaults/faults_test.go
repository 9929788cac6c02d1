//go:build unix

package randomfaults_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// Faults of processes and their files.

func (s *system) killAndRestart(p *process) {
	p.kill()
	s.sleepUpTo(300 * time.Millisecond)
	p.start()
}

func (s *system) killPublisher() { s.killAndRestart(s.publishers[0]) }

func (s *system) killMirror() { s.killAndRestart(s.anyMirror()) }

func (s *system) interruptResync() {
	m := s.anyMirror()
	m.kill()
	rig.Must(s.t, os.RemoveAll(m.dir))
	m.start()
	s.sleepUpTo(120 * time.Millisecond)
	s.killAndRestart(m)
}

func (s *system) killLeader() {
	leader, _ := s.roles()
	leader.kill()
	s.load.awaitProgress()
	leader.start()
}

func (s *system) pauseLeader() {
	leader, _ := s.roles()
	leader.Signal(syscall.SIGSTOP)
	s.load.awaitProgress()
	leader.Signal(syscall.SIGCONT)
}

func (s *system) hangUp() {
	for _, p := range slices.Concat(s.publishers, s.mirrors, []*process{s.broker}) {
		p.awaitReady()
		p.Signal(syscall.SIGHUP)
	}
}

// flipBit changes one bit of a file, in a byte that is not 0, since most of those are unused.
func (s *system) flipBit(path string) {
	data := rig.ReadFile(s.t, path)
	at := s.random.IntN(len(data))
	for data[at] == 0 {
		at = s.random.IntN(len(data))
	}
	bit := s.random.IntN(8)
	data[at] ^= 1 << bit
	s.t.Logf("flipping bit %d of byte %d of %d", bit, at, len(data))
	rig.Must(s.t, os.WriteFile(path, data, 0o600))
}

func (s *system) damageMirrorState() {
	m := s.anyMirror()
	m.awaitReady() // so that it has a state
	m.kill()
	s.flipBit(filepath.Join(m.dir, "mirror.db"))
	m.start()
}

// damageJournal first waits until the stream holds every write, because nothing
// survives the loss of both copies.
func (s *system) damageJournal() {
	s.load.awaitProgress()
	s.awaitSoundLog()
	p := s.publishers[0]
	p.kill()
	s.flipBit(filepath.Join(p.dir, publisher.JournalFile))
	p.start("--recover")
	p.awaitReady()
	s.load.awaitProgress()
	setAside, err := filepath.Glob(filepath.Join(p.dir, publisher.JournalFile+".damaged-*"))
	rig.Must(s.t, err)
	for _, path := range setAside {
		rig.Must(s.t, os.Remove(path)) // or a long run would fill the disk
	}
}

// fillDisk waits for every process to be up, since one may refuse to start on a full disk.
func (s *system) fillDisk() {
	for _, p := range slices.Concat(s.publishers, s.mirrors, []*process{s.broker}) {
		p.awaitReady()
	}
	s.disk.Fill()
	time.Sleep(100 * time.Millisecond)
	s.sleepUpTo(500 * time.Millisecond)
	s.disk.Free()
}

// Faults of the broker.

// restartBroker starts a broker that has stopped. It first renews the backup, so
// that a rollback goes to the last stop.
func (s *system) restartBroker() {
	rig.Must(s.t, os.RemoveAll(s.backup))
	rig.Must(s.t, os.CopyFS(s.backup, os.DirFS(s.broker.dir)))
	s.sleepUpTo(300 * time.Millisecond)
	s.broker.start()
}

func (s *system) killBroker() {
	s.broker.kill()
	s.restartBroker()
}

// drainBroker cuts the drain short, since a whole one takes a second for each connection.
func (s *system) drainBroker() {
	s.broker.awaitReady()
	s.broker.Signal(syscall.SIGUSR2)
	s.sleepUpTo(500 * time.Millisecond)
	s.broker.stop()
	s.restartBroker()
}

func (s *system) togglePayloadLimit() {
	s.payloadLimited = !s.payloadLimited
	s.writeBrokerConfig()
	s.broker.awaitReady()
	const reloaded = "reloaded the configuration"
	before := strings.Count(s.broker.Stderr.String(), reloaded)
	s.broker.Signal(syscall.SIGHUP)
	s.broker.AwaitLog(fmt.Sprintf(`(?s)(.*%s){%d}`, reloaded, before+1))
}

// Faults of the network.

func (s *system) cutConnections() {
	for _, p := range s.someProxies() {
		p.cut()
	}
}

const megabit = 1_000_000 / 8

func (s *system) slowLinksDown() {
	for _, p := range s.someProxies() {
		p.bytesPerSecond.Store(1 * megabit)
		defer p.bytesPerSecond.Store(0)
	}
	s.sleepUpTo(validFor)
}

// resyncSlowly leaves the link fast enough to carry the writes that go on meanwhile.
func (s *system) resyncSlowly() {
	m := s.anyMirror()
	m.kill()
	rig.Must(s.t, os.RemoveAll(m.dir))
	m.link.bytesPerSecond.Store(16 * megabit)
	m.start()
	s.load.awaitProgress()
	m.link.bytesPerSecond.Store(0)
}

// moveLeaderBehindLeaf starts the leader where JetStream's API reaches another domain,
// in which the stream seems not to exist. It must not make a second stream there.
func (s *system) moveLeaderBehindLeaf() {
	leader, _ := s.roles()
	config := filepath.Join(s.t.TempDir(), "leaf.conf")
	settings := fmt.Sprintf("jetstream {domain: edge}\nleafnodes {remotes: [{url: \"nats://a:a@%s\"}]}", s.leafAddress)
	rig.Must(s.t, os.WriteFile(config, []byte(settings), 0o600))
	leaf := s.newProcess("leaf", "broker", "--listen", "127.0.0.1:0", "--config", config)
	leaf.start()
	leader.kill()
	leader.start("--server", leaf.ServerURL())
	leader.AwaitLog("--js-domain")
	s.load.awaitProgress()
	leader.kill()
	leaf.kill()
	if streams, _ := filepath.Glob(filepath.Join(leaf.dir, "broker", "jetstream", "*", "streams", "*")); len(streams) > 0 {
		s.t.Errorf("the leaf node has the streams %v", streams)
	}
	rig.Must(s.t, os.RemoveAll(leaf.dir))
	leader.start()
}

// Faults of the stream.

func (s *system) rollStreamBack() {
	s.broker.kill()
	rig.Must(s.t, os.RemoveAll(s.broker.dir))
	rig.Must(s.t, os.CopyFS(s.broker.dir, os.DirFS(s.backup)))
	s.restartBroker()
}

func (s *system) deleteStream() {
	s.withJetStream(func(ctx context.Context, js jetstream.JetStream) error {
		return js.DeleteStream(ctx, s.Signer.Stream())
	})
}

func (s *system) deleteMessage() {
	back := s.random.Uint64N(10)
	s.withJetStream(func(ctx context.Context, js jetstream.JetStream) error {
		stream, err := js.Stream(ctx, s.Signer.Stream())
		if err != nil {
			return err
		}
		return stream.DeleteMsg(ctx, stream.CachedInfo().State.LastSeq-back)
	})
}

func (s *system) limitStream() {
	byAge := s.random.IntN(2) == 0
	s.editStream(func(c *jetstream.StreamConfig) {
		if byAge {
			c.MaxAge = 200 * time.Millisecond
			c.Duplicates = c.MaxAge // which may not be longer
		} else {
			c.MaxMsgs = 5
			c.Discard = jetstream.DiscardOld
		}
	})
	s.sleepUpTo(time.Second)
	s.editStream(func(c *jetstream.StreamConfig) {
		c.MaxAge = 0
		c.Duplicates = 0
		c.MaxMsgs = -1
		c.Discard = jetstream.DiscardNew
	})
}

// restartAtConsumerLimit waits only for the writers, since a mirror needs a consumer.
func (s *system) restartAtConsumerLimit() {
	s.load.awaitProgress() // so that the mirrors' consumers exceed the limit
	s.editStream(func(c *jetstream.StreamConfig) { c.MaxConsumers = 1 })
	s.killPublisher()
	s.load.awaitWrites()
	s.editStream(func(c *jetstream.StreamConfig) { c.MaxConsumers = -1 })
}

// pauseStandbyBesideLaggingCopy lets a copy of the stream answer direct reads. The
// copy takes only snapshots, so a standby that believed it would miss the last writes.
func (s *system) pauseStandbyBesideLaggingCopy() {
	const name = "COPY"
	_, standby := s.roles()
	s.editStream(func(c *jetstream.StreamConfig) { c.AllowDirect = true })
	s.withJetStream(func(ctx context.Context, js jetstream.JetStream) error {
		source := &jetstream.StreamSource{Name: s.Signer.Stream(), FilterSubject: s.Signer.Subject(events.SubjectSnapshot)}
		_, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: name, Mirror: source, AllowDirect: true, MirrorDirect: true})
		return err
	})
	standby.Signal(syscall.SIGSTOP)
	time.Sleep(validFor * 3 / 5) // longer than a standby waits for an epoch
	standby.Signal(syscall.SIGCONT)
	s.load.awaitProgress()
	s.withJetStream(func(ctx context.Context, js jetstream.JetStream) error {
		if err := js.DeleteStream(ctx, name); !errors.Is(err, jetstream.ErrStreamNotFound) {
			return err
		}
		return nil
	})
}
