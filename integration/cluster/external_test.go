package cluster

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/rig"
)

func TestThePipelineRunsOnAnExternalBroker(t *testing.T) {
	t.Parallel()
	s := newSite(t, startExternal)
	t.Log("nats-server", s.as("admin").ConnectedServerVersion())
	p := s.publisher(eventlog.Retention{})
	s.mirror("m1")
	admin, writer := s.admin(), s.client("writer", "m1")

	const bigKeys = 6 // together over the broker's 1 MiB payload limit
	var big string
	// whole checks the log and a mirror that has seen nothing but the log as it is now.
	whole := func(stage string) eventlog.Report {
		t.Helper()
		s.put(writer, "stage", stage)
		s.expect(writer, "stage", stage)
		fresh := s.mirror(stage)
		defer fresh.Stop()
		reader := s.client("client", stage)
		s.expect(reader, "stage", stage)
		s.expect(reader, "big-0", big)
		if _, err := reader.Get(t.Context(), "missing"); !errors.Is(err, client.ErrAbsent) {
			t.Fatalf("%s: a missing key gives %v", stage, err)
		}
		report := s.audit()
		if report.Keys != bigKeys+1 {
			t.Fatalf("%s: the log has %d keys", stage, report.Keys)
		}
		return report
	}

	round := 0
	rig.Eventually(t, func() error {
		round++
		big = strings.Repeat(fmt.Sprint(round%10), 200<<10)
		var w client.Write
		for i := range bigKeys {
			w.Changes = append(w.Changes, client.Change{Key: fmt.Sprint("big-", i), Value: []byte(big)})
		}
		_, err := writer.Write(t.Context(), w)
		rig.Must(t, err)
		if s.stream(admin).CachedInfo().State.FirstSeq <= 1 {
			return errors.New("the stream has not been trimmed")
		}
		return nil
	})
	if report := whole("trimmed"); report.First.Epoch == 0 {
		t.Errorf("the log still starts at the first epoch: %+v", report)
	}

	for _, subject := range []string{epochSubject, "vouch.main.log.snapshot"} {
		_, err := admin.Publish(t.Context(), subject, []byte("junk"))
		rig.Must(t, err)
	}
	if report := whole("junk"); report.Skipped != 2 {
		t.Errorf("the audit skipped %d of 2 junk messages", report.Skipped)
	}

	for _, loss := range []struct {
		name  string
		cause func() error
	}{
		{"purged", func() error { return s.stream(admin).Purge(t.Context()) }},
		{"deleted", func() error { return admin.DeleteStream(t.Context(), streamName) }},
	} {
		repairs := p.Metric("vouch_publisher_repairs_total")
		rig.Must(t, loss.cause())
		rig.Eventually(t, func() error {
			if p.Metric("vouch_publisher_repairs_total") == repairs {
				return fmt.Errorf("the publisher has not noticed that the stream was %s", loss.name)
			}
			return nil
		})
		whole(loss.name)
	}
}
