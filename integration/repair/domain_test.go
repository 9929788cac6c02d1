package repair_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	bolt "go.etcd.io/bbolt"

	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// A hubAndLeaf is a dictionary at a hub, and a leaf node with a JetStream of its own.
type hubAndLeaf struct {
	*scenario.Scenario
	t      *testing.T
	leaf   string
	uplink *proxy
}

// startHubAndLeaf returns with some writes stored, no publisher, and the leaf's link down.
func startHubAndLeaf(t *testing.T, start brokerKind) hubAndLeaf {
	leafPort := freeAddress(t)
	hub := start(t, fmt.Sprintf("jetstream { domain: hub }\nleafnodes { listen: %q, no_advertise: true }", leafPort))
	uplink := startProxy(t, leafPort, linkQuality{})
	uplink.down.Store(true)
	leaf := start(t, fmt.Sprintf("jetstream { domain: leaf }\nleafnodes { remotes: [{url: \"nats://%s\"}] }", uplink.address))
	w := hubAndLeaf{scenarioAt(t, hub), t, leaf, uplink}
	p := w.Publisher(publisher.Config{})
	w.PutNewKeys(2)
	p.Stop()
	return w
}

func (w hubAndLeaf) connectLeaf() {
	w.uplink.down.Store(false)
	conn := dial(w.t, w.leaf)
	rig.Eventually(w.t, func() error {
		_, err := conn.Request(w.Signer.Subject("log.epoch"), []byte("junk"), rig.Patience/20)
		return err
	})
}

// expectHeldUpAtLeaf starts the publisher at the leaf, where it must make no stream.
func (w hubAndLeaf) expectHeldUpAtLeaf(words string) {
	w.t.Helper()
	p := w.StartPublisher(publisher.Config{Conn: dial(w.t, w.leaf)})
	rig.Eventually(w.t, scenario.FailsWith(words, p.Ready))
	rig.Eventually(w.t, scenario.FailsWith("eventlog.JetStreamOptions.Domain", p.Ready))
	p.Stop()
	js, err := jetstream.New(dial(w.t, w.leaf))
	rig.Must(w.t, err)
	if _, err := js.Stream(w.t.Context(), w.Signer.Stream()); !errors.Is(err, jetstream.ErrStreamNotFound) {
		w.t.Fatalf("looking for a stream at the leaf gives %v", err)
	}
}

// forgetHome makes the journal like one of the first release, which kept no such record.
func forgetHome(t *testing.T, dir string) {
	db, err := bolt.Open(filepath.Join(dir, publisher.JournalFile), 0o600, nil)
	rig.Must(t, err)
	err = db.Update(func(tx *bolt.Tx) error { return tx.Bucket([]byte("meta")).Delete([]byte("home")) })
	rig.Must(t, errors.Join(err, db.Close()))
}

func TestAPublisherBehindALeafNodeMakesNoSecondStream(t *testing.T) {
	onBothBrokers(t, func(t *testing.T, start brokerKind) {
		w := startHubAndLeaf(t, start)
		w.expectHeldUpAtLeaf(`was last in the JetStream domain "hub"`)
		forgetHome(t, w.Dir)
		w.expectHeldUpAtLeaf("the journal does not say where it was")

		// A journal that has never led anywhere leaves only the subject to go by.
		w.connectLeaf()
		fresh := w
		fresh.Scenario = scenarioAt(t, w.URL)
		fresh.expectHeldUpAtLeaf("exists, but not in")
		w.CheckLogComplete()
	})
}

func TestWithItsDomainNamedTheLogIsKeptAndRepairedAcrossALeafNode(t *testing.T) {
	onBothBrokers(t, func(t *testing.T, start brokerKind) {
		w := startHubAndLeaf(t, start)
		w.connectLeaf()
		hub := eventlog.JetStreamOptions{Domain: "hub"}
		p := w.Publisher(publisher.Config{Conn: dial(t, w.leaf), JetStream: hub})
		m := w.Mirror(mirror.Config{Conn: dial(t, w.leaf), JetStream: hub})
		w.PutNewKeys(2)
		rig.Must(t, w.JetStream.DeleteStream(t.Context(), w.Signer.Stream()))
		w.CheckLogComplete()
		w.PutNewKeys(1)
		w.CheckServed(m)

		// Back at the hub, a stream that was really lost is restored with no setting.
		p.Stop()
		rig.Must(t, w.JetStream.DeleteStream(t.Context(), w.Signer.Stream()))
		w.Publisher(publisher.Config{})
		w.CheckLogComplete()
	})
}

func TestASubscriberToTheLogsSubjectDoesNotPreventARepair(t *testing.T) {
	rig.Slow(t)
	w := scenario.New(t)
	w.Publisher(publisher.Config{})
	w.PutNewKeys(1)
	watcher := w.Conn()
	_, err := watcher.SubscribeSync("vouch.>")
	rig.Must(t, errors.Join(err, watcher.Flush()))
	rig.Must(t, w.JetStream.DeleteStream(t.Context(), w.Signer.Stream()))
	w.CheckLogComplete()
}
