package mirror

import (
	"strings"
	"testing"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

func TestAReaderThatIsAheadOfTheRebuildIsToldToWait(t *testing.T) {
	basis := func(epoch uint64) events.Basis { return events.Basis{Stamp: events.Stamp{Term: 1, Epoch: epoch}} }
	m := &generation{versions: newVersions()}
	m.versions.served.Store(&version{basis: basis(5)})
	m.applied.Store(&eventlog.State{Basis: basis(9)})
	g := &gateway{mirror: m}
	_, err := g.read(t.Context(), &request{keys: []string{"A"}, seen: basis(9).Stamp})
	if err == nil || !strings.Contains(err.Error(), "busy: epoch 9 has arrived") {
		t.Errorf("got %v", err)
	}
}
