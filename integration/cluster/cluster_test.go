package cluster

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// awaitReplicas returns the name of the stream's leader once two others are current.
func (s *site) awaitReplicas() (leader string) {
	s.t.Helper()
	admin := s.admin()
	rig.Eventually(s.t, func() error {
		cluster := s.stream(admin).CachedInfo().Cluster
		if leader = cluster.Leader; leader == "" || len(cluster.Replicas) != 2 || !cluster.Replicas[0].Current || !cluster.Replicas[1].Current {
			return fmt.Errorf("the stream is not on three nodes: %+v", cluster)
		}
		return nil
	})
	return leader
}

// writeAndReadBack adds keys until stop is set, and counts those that it has read back.
func writeAndReadBack(ctx context.Context, c *client.Client, done *atomic.Int64, stop *atomic.Bool) error {
	for !stop.Load() {
		key := fmt.Sprintf("key-%06d", done.Load())
		commit, err := c.Put(ctx, key, []byte(key))
		if err != nil {
			return fmt.Errorf("writing %s: %w", key, err)
		}
		got, err := c.Get(ctx, key)
		if err != nil {
			return fmt.Errorf("reading %s: %w", key, err)
		}
		if commit.Added != 1 || string(got.Value) != key {
			return fmt.Errorf("%s was committed as %+v, and read as %q", key, commit, got.Value)
		}
		done.Add(1)
	}
	return nil
}

func TestStoppingTheStreamLeaderLosesNothing(t *testing.T) {
	t.Parallel()
	s := newClusterSite(t)
	p := s.publisher(eventlog.Retention{Replicas: 3})
	s.mirror("m1")
	s.mirror("m2")
	writer := s.client("writer", "")

	var done atomic.Int64
	var stop atomic.Bool
	traffic, ctx := errgroup.WithContext(t.Context())
	traffic.Go(func() error { return writeAndReadBack(ctx, writer, &done, &stop) })
	carriesOn := func() {
		t.Helper()
		goal := done.Load() + 10
		rig.Eventually(t, func() error {
			if ctx.Err() != nil {
				t.Fatal(traffic.Wait())
			}
			if done.Load() < goal {
				return errors.New("writes and reads have stopped")
			}
			return nil
		})
	}

	carriesOn()
	leader := s.nodes[s.awaitReplicas()]
	stopped := time.Now()
	leader.stop()
	carriesOn()
	t.Logf("ten more writes were read back %v after the leader was told to stop", time.Since(stopped))
	rig.Eventually(t, leader.start)
	s.awaitReplicas()
	carriesOn()
	stop.Store(true)
	rig.Must(t, traffic.Wait())

	if repairs := p.Metric("vouch_publisher_repairs_total"); repairs != 0 {
		t.Errorf("the publisher restored the stream %v times, so the cluster had lost epochs", repairs)
	}
	s.mirror("fresh")
	all, err := s.client("client", "fresh").LookupRange(t.Context(), client.Prefix("key-"))
	rig.Must(t, err)
	if report, want := s.audit(), int(done.Load()); len(all.Results) != want || report.Keys != want {
		t.Errorf("%d keys were acknowledged, but a new mirror has %d and the log %d", want, len(all.Results), report.Keys)
	}
}

func TestAStandbyTakesOverWithThePublishersCredentials(t *testing.T) {
	t.Parallel()
	s := newSite(t, startSingle)
	// As in the systemd unit, even the first publisher starts as a standby.
	config := publisher.Config{Conn: s.as("publisher"), Standby: true, ValidFor: 2 * time.Second}
	first := s.Publisher(config)
	s.mirror("m1")
	writer := s.client("writer", "")
	s.put(writer, "before", "1")

	config.Conn, config.Dir, config.Trust = s.as("publisher"), t.TempDir(), s.Trust
	rig.Must(t, publisher.CreateFile(filepath.Join(config.Dir, publisher.KeyFile), s.Signer.KeyFile(), 0o600))
	s.Publisher(config)
	first.Stop()
	s.put(writer, "after", "2")
	s.expect(writer, "before", "1")
	s.expect(writer, "after", "2")
}

func TestAMirrorBehindTheLeafNodeServesButCannotChangeTheStream(t *testing.T) {
	t.Parallel()
	s := newClusterSite(t)
	p := s.publisher(eventlog.Retention{Replicas: 3})
	writer := s.client("writer", "")
	s.put(writer, "early", "from the log so far")

	leaf := startLeaf(t, s.secrets, s.nodes)
	s.Mirror(mirror.Config{Conn: s.atLeaf(leaf), Name: "remote"})
	s.put(writer, "late", "as it happens")
	s.expect(s.client("client", ""), "early", "from the log so far")
	s.expect(s.client("client", "remote"), "late", "as it happens")

	s.expectHarmless(p, s.atLeaf(leaf), s.as("mirror"), s.as("client"), s.as("writer"), s.as("auditor"))
}

func TestAllowDirectDoesNotHaltAPublisherUnderTheShippedAccounts(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	for name, start := range map[string]func(*testing.T, environment) string{"embedded": startSingle, "installed": startExternal} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, start)
			_, err := s.admin().CreateStream(t.Context(), jetstream.StreamConfig{Name: streamName, Subjects: []string{"vouch.main.log.*"}, AllowDirect: true})
			rig.Must(t, err)
			writer := s.client("writer", "")
			for _, key := range []string{"first", "after a restart"} { // which reads the stream's last message
				p := s.publisher(eventlog.Retention{})
				s.put(writer, key, "value")
				p.Stop()
			}
			if report := s.audit(); report.Keys != 2 {
				t.Errorf("the log has %d keys", report.Keys)
			}
		})
	}
}
