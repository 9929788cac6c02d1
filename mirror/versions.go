package mirror

import (
	"sync/atomic"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// A version is a state that queries may read.
type version struct {
	basis  events.Basis
	signed []byte
	tree   *tree.Tree
	churn  int64        // the mirror's, when the version was first served
	paged  *atomic.Bool // a reading of several pages has used its root
}

// Bounds on the earlier versions, which are kept for the later pages of a reading.
const (
	maxVersions = 64
	churnFloor  = 1 << 20
)

// serve makes state the newest version, unless it is a claim or a later one is being served.
//
// An earlier version holds on to whatever has been overwritten since. So it goes
// once a dictionary's worth has been, unless somebody is paging through it.
func (m *Mirror) serve(state *eventlog.State) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if v := m.newest(); state.Basis.Claim() || v != nil && !v.basis.Before(state.Basis.Stamp) {
		return
	}
	newest := &version{state.Basis, state.Basis.Bytes(), state.Tree, m.churn.Load(), new(atomic.Bool)}
	now, old := m.config.Now(), *m.versions.Load()
	var versions []*version
	for i := max(len(old)-maxVersions+1, 0); i < len(old); i++ {
		v := old[i]
		// The one before the newest stays, as a first page may be in the making.
		recent := i == len(old)-1 || newest.churn-v.churn <= max(churnFloor, state.Tree.Bytes())
		if v.basis.Root == newest.basis.Root {
			newest.paged = v.paged
		} else if now.Before(v.basis.Expires) && (recent || v.paged.Load()) {
			versions = append(versions, v)
		}
	}
	versions = append(versions, newest)
	m.versions.Store(&versions)
	m.queue.wake()
}

func (m *Mirror) newest() *version {
	if versions := *m.versions.Load(); len(versions) > 0 {
		return versions[len(versions)-1]
	}
	return nil
}

func (m *Mirror) withRoot(root [32]byte) *version {
	for _, v := range *m.versions.Load() {
		if v.basis.Root == root {
			return v
		}
	}
	return nil
}
