package cluster

import (
	"context"
	"slices"
	"strconv"
	"testing"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/rig"
)

func TestPushesAndWritesInFlightCrossTheShippedAccounts(t *testing.T) {
	t.Parallel()
	s := newSite(t, startSingle)
	s.publisher(eventlog.Retention{})
	s.mirror("m1")
	series := s.client("writer", "").NewWriteSeries()
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()

	var want, got []string
	for event, err := range s.client("client", "").WatchEvents(ctx, client.WatchOptions{Every: true}) {
		rig.Must(t, err)
		switch {
		case event.Kind == client.Gap:
			t.Fatalf("the watch has a gap: %s", event.Reason)
		case event.Kind == client.Changed:
			got = append(got, event.Key)
		case want == nil:
			for i := range 10 {
				want = append(want, strconv.Itoa(i))
				_, err := series.Start(ctx, client.Write{Changes: []client.Change{{Key: want[i]}}})
				rig.Must(t, err)
			}
		}
		if len(got) == 10 {
			break
		}
	}
	if len(got) == 0 || !slices.Equal(got, want) {
		t.Errorf("the watch yielded %v, want %v", got, want)
	}
}
