package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
)

// A region is an edge broker with a relay and a mirror, set up as the manual says.
type region struct {
	*site
	broker *node
	local  environment // the region's own certificate and password
	relay  *rig.Process
	copies jetstream.JetStream
	writer *client.Client
	checks int
}

func startRegion(t *testing.T) *region {
	binary := rig.CurrentBinary(t)
	t.Parallel()
	r := &region{site: newClusterSite(t), local: newSecrets(t)}
	r.publisher(eventlog.Retention{Replicas: 3, Snapshots: 1})
	r.writer = r.client("writer", "")
	r.put(r.writer, "early", "from before the region")

	address := freeAddresses(t, 1)[0]
	r.broker = newNode(t, "edge.conf", r.local.with(environment{
		"VOUCH_NODE": "edge", "VOUCH_LISTEN": address, "VOUCH_HUB_URLS": hubURLs(r.secrets, r.nodes), "VOUCH_TLS_CA": r.secrets["VOUCH_TLS_CA"],
	}))
	rig.Must(t, r.broker.start())
	r.relay = binary.Serve(t, "relay", "--dir", r.Dir, "--js-api-prefix", "hub", "--inbox-prefix", "_INBOX.leaf",
		"--server", "tls://"+address, "--tlsca", r.local["VOUCH_TLS_CA"], "--user", "leaf", "--password", r.local.password("local"))
	r.Mirror(mirror.Config{Conn: r.connect(), Name: "edge"})
	var err error
	r.copies, err = jetstream.New(r.connect())
	rig.Must(t, err)
	return r
}

func (r *region) connect() *nats.Conn {
	return r.dial(r.broker.broker.URL(),
		nats.RootCAs(r.local["VOUCH_TLS_CA"]), nats.UserInfo("leaf", r.local.password("local")), nats.CustomInboxPrefix("_INBOX.leaf"))
}

// expectServed checks that both the region's running mirror and a new one prove a new write.
func (r *region) expectServed() {
	r.t.Helper()
	r.checks++
	name := fmt.Sprint("new", r.checks)
	r.put(r.writer, "latest", name)
	r.expect(r.client("client", "edge"), "latest", name)
	added := r.Mirror(mirror.Config{Conn: r.connect(), Name: name})
	r.expect(r.client("client", name), "latest", name)
	r.expect(r.client("client", name), "early", "from before the region")
	added.Stop()
}

func TestAnEdgeRegionsCopyExpiresOnlyWhatThePublisherHasTrimmed(t *testing.T) {
	r := startRegion(t)
	r.expectServed()
	admin := r.admin()
	for i := 0; r.stream(admin).CachedInfo().State.FirstSeq == 1; i++ {
		r.put(r.writer, "large", fmt.Sprint(i, strings.Repeat("x", 100<<10)))
	}
	rig.Eventually(t, func() error {
		// The sequences may differ, because the source can purge a message before the relay has read it.
		source, local := r.stream(admin), r.stream(r.copies)
		sourceState, localState := source.CachedInfo().State, local.CachedInfo().State
		sourceFirst, sourceErr := source.GetMsg(t.Context(), sourceState.FirstSeq)
		localFirst, localErr := local.GetMsg(t.Context(), localState.FirstSeq)
		if err := errors.Join(sourceErr, localErr); err != nil {
			return err
		}
		if !bytes.Equal(localFirst.Data, sourceFirst.Data) || sourceState.Consumers != 1 {
			return fmt.Errorf("the source is %+v, and the copy %+v", sourceState, localState)
		}
		return nil
	})
	r.expectServed()
	if made := strings.Count(r.relay.Stderr.String(), "copying the log"); made != 1 {
		t.Errorf("the log crossed the link %d times", made)
	}

	// An age limit that someone sets on the copy expires its only snapshot.
	config := r.stream(r.copies).CachedInfo().Config
	config.MaxAge = 100 * time.Millisecond
	config.Duplicates = config.MaxAge
	_, err := r.copies.UpdateStream(t.Context(), config)
	rig.Must(t, err)
	r.relay.AwaitLog("it has lost messages")
	r.expectServed()
}

func TestAnEdgeRegionFollowsASourceThatIsMadeAgain(t *testing.T) {
	r := startRegion(t)
	for i := range 20 { // so that the new stream is shorter than the old one
		r.put(r.writer, "counter", fmt.Sprint(i))
	}
	r.expectServed()
	rig.Must(t, r.admin().DeleteStream(t.Context(), streamName))
	r.expectServed()
	r.relay.AwaitLog("the source was made again")

	r.broker.stop() // which loses the copy
	rig.Eventually(t, r.broker.start)
	r.expectServed()
}

func TestARelayIsUnreadyWhileTheClusterIsAwayAndThenResumes(t *testing.T) {
	r := startRegion(t)
	r.expectServed()
	for _, n := range r.nodes {
		n.stop()
	}
	r.relay.AwaitLog("the relay is held up")
	for _, n := range r.nodes {
		rig.Eventually(t, n.start)
	}
	r.expectServed()
}
