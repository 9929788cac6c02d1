package cluster

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/micro"

	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/rig"
)

// findMirrors asks as "nats micro" does, and waits until all the named mirrors have answered.
func findMirrors(t *testing.T, conn *nats.Conn, verb micro.Verb, names ...string) {
	t.Helper()
	subject, err := micro.ControlSubject(verb, "", "")
	rig.Must(t, err)
	rig.Eventually(t, func() error {
		replies, err := conn.SubscribeSync(conn.NewInbox())
		rig.Must(t, err)
		defer func() { _ = replies.Unsubscribe() }()
		rig.Must(t, conn.PublishRequest(subject, replies.Subject, nil))
		var found []string
		for len(found) < len(names) {
			reply, err := replies.NextMsg(2 * time.Second)
			if err != nil {
				return fmt.Errorf("%s found only %v: %w", subject, found, err)
			}
			var service micro.ServiceIdentity
			rig.Must(t, json.Unmarshal(reply.Data, &service))
			found = append(found, service.Metadata["mirror"])
		}
		slices.Sort(found)
		if !slices.Equal(found, names) {
			t.Fatalf("%s found %v, want %v", subject, found, names)
		}
		return nil
	})
}

func TestTheAuditorFindsMirrorsAsMicroServices(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, environment) string{"embedded": startSingle, "external": startExternal} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, start)
			s.publisher(eventlog.Retention{})
			s.mirror("m1")
			s.mirror("m2")
			for _, verb := range []micro.Verb{micro.PingVerb, micro.InfoVerb, micro.StatsVerb} {
				findMirrors(t, s.as("auditor"), verb, "m1", "m2")
			}
		})
	}
}
