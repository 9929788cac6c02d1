package repair_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func TestPublishersStartAndTakeOverWithoutAFreeConsumer(t *testing.T) {
	onBothBrokers(t, func(t *testing.T, start brokerKind) {
		w := scenarioAt(t, start(t, ""))
		config := operatorsStream(w)
		config.MaxConsumers = 1
		stream := createStream(w, config)
		_, err := stream.CreateConsumer(t.Context(), jetstream.ConsumerConfig{Durable: "other"})
		rig.Must(t, err)

		// On a busy machine the standby may take over early, and then this one follows.
		p := w.Publisher(publisher.Config{Standby: true, ValidFor: time.Second})
		w.PutNewKeys(3)
		standby := w.StartPublisher(publisher.Config{Dir: w.StandbyDir(), Standby: true})
		rig.Eventually(t, scenario.MetricReaches(standby.Run, 3, "vouch_publisher_keys"))
		p.Stop()
		w.PutNewKeys(1)

		rig.Must(t, stream.DeleteConsumer(t.Context(), "other"))
		w.CheckLogComplete()
	})
}

func TestAReaderReleasesItsConsumer(t *testing.T) {
	onBothBrokers(t, func(t *testing.T, start brokerKind) {
		w := scenarioAt(t, start(t, ""))
		w.Publisher(publisher.Config{})
		w.PutNewKeys(1)
		w.CheckLogComplete()
		// The broker itself would drop an abandoned consumer only after ten seconds.
		ctx, cancel := context.WithTimeout(t.Context(), 8*time.Second)
		defer cancel()
		rig.Must(t, deploy.Await(ctx, func() error {
			if count := w.Stream().CachedInfo().State.Consumers; count > 0 {
				return fmt.Errorf("%d consumers linger", count)
			}
			return nil
		}))
	})
}

const accountWithPayloadLimit = `
accounts { A { jetstream: enabled, limits { max_payload: 4KB }, users: [{user: a, password: a}] } }
no_auth_user: a`

func TestPartsAreCutToAnAccountsPayloadLimitThatArrivesLate(t *testing.T) {
	t.Parallel()
	w := scenarioAt(t, startEmbedded(t, accountWithPayloadLimit))
	late := startProxy(t, w.URL, linkQuality{pauseAfterGreeting: 300 * time.Millisecond})
	publishing := dial(t, late.address)
	w.Publisher(publisher.Config{Conn: publishing})
	writing := dial(t, late.address)
	w.User = w.Client(client.Config{Conn: writing})
	putLargeValues(w, 100_000)

	if writing.LastError() != nil || publishing.LastError() != nil {
		t.Errorf("the broker complained: %v, %v", writing.LastError(), publishing.LastError())
	}
	if report, err := w.Log().Audit(t.Context(), nil); err != nil || report.Keys != 1 {
		t.Errorf("the audit covered %+v: %v", report, err)
	}
}

func TestChangeSignaturesFitThePayloadLimitAndSurviveARepair(t *testing.T) {
	w := scenario.NewWithBrokerConfig(t, "max_payload: 2KB")
	journal, err := eventlog.OpenStore(filepath.Join(w.Dir, publisher.JournalFile), w.Signer.Dictionary, eventlog.StoreOptions{})
	rig.Must(t, err)
	defer func() { rig.Must(t, journal.Close()) }()
	state, err := journal.Load()
	rig.Must(t, err)
	link := bus.NewLink(w.Conn())
	appender := eventlog.NewAppender(eventlog.NewStream(link, w.Signer.Dictionary), w.Signer, journal, eventlog.Retention{}, slog.New(slog.DiscardHandler))

	// The body is as large as two parts, so that the last part is a full one.
	var epoch *events.Record
	for size := 1000; epoch == nil || len(epoch.Body) < 2*events.ChunkSize(2048); size += 2*events.ChunkSize(2048) - len(epoch.Body) {
		built, delta, err := state.Tree.Update([]tree.Write{{Key: "key", Value: string(make([]byte, size))}}, tree.Layout{Shape: tree.Shape{Depth: 1}}, w.Signer.Trapdoor)
		rig.Must(t, err)
		basis := state.Basis
		basis.Epoch++
		basis.Root = built.Root()
		epoch = w.Signer.SignEpoch(&state.Basis, basis, (&events.Body{Delta: delta}).Encode(0))
	}
	epoch.Changes = bytes.Repeat([]byte{0xff}, 162)
	rig.Must(t, journal.Add(epoch))
	expectInStream := func() {
		t.Helper()
		records := follow(t, w.Log().Follow(nil))
		if got := records[len(records)-1].Changes; !bytes.Equal(got, epoch.Changes) {
			t.Errorf("the follower got %x", got)
		}
	}
	rig.Eventually(t, func() error { return appender.Append(t.Context(), epoch) })
	expectInStream()
	rig.Must(t, w.Stream().Purge(t.Context()))
	rig.Eventually(t, func() error { return appender.Repair(t.Context(), epoch.Basis) })
	expectInStream()
}
