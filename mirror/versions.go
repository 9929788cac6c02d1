package mirror

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// A version is a state that queries may read.
type version struct {
	basis  events.Basis
	signed []byte
	tree   *tree.Tree
}

func newVersion(state *eventlog.State) *version {
	return &version{basis: state.Basis, signed: state.Basis.Bytes(), tree: state.Tree}
}

// pagingEnds returns when a reading can no longer get pages of the version. A reader checks
// freshness on the first page only, and a slow one may need longer than the validity for the rest.
func (v *version) pagingEnds() time.Time {
	return v.basis.Issued.Add(pagingValidities * v.basis.Expires.Sub(v.basis.Issued))
}

// Bounds on the earlier versions.
const (
	pagingValidities = 3
	maxRecent        = 4096
	maxPaged         = 64      // the one whose last page is the longest ago goes first
	minAppliedBytes  = 1 << 20 // of later epochs, before a recent version goes
)

// versions holds the version that is being served, and earlier ones. All pages of a
// reading must come from one state, so a later page asks for the first page's root.
//
// An earlier version holds on to whatever has been overwritten since. So it stays only
// until it expires, or the later epochs exceed the dictionary's size. One that somebody
// is paging through stays for longer.
type versions struct {
	served atomic.Pointer[version]

	mu sync.Mutex
	// recent has every epoch, not only those that were served, because the first page
	// may have come from another mirror. The oldest is first.
	recent       []recentVersion
	paged        *simplelru.LRU[[32]byte, *version] // by root
	appliedBytes int64
}

type recentVersion struct {
	*version
	appliedBytes int64 // of the log, up to this version
}

func newVersions() *versions {
	paged, _ := simplelru.NewLRU[[32]byte, *version](maxPaged, nil) // fails only for a size below 1
	return &versions{paged: paged}
}

// newest returns the version that is being served, or nil.
func (vs *versions) newest() *version { return vs.served.Load() }

// hasReached reports whether an epoch no earlier than least is being served.
func (vs *versions) hasReached(least events.Stamp) bool {
	v := vs.newest()
	return v != nil && !v.basis.Before(least)
}

// remember keeps a state that logBytes more of the log have led to.
func (vs *versions) remember(state *eventlog.State, logBytes int, now time.Time) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	vs.appliedBytes += int64(logBytes)
	if !state.Basis.IsClaim() {
		vs.recent = append(vs.recent, recentVersion{newVersion(state), vs.appliedBytes})
	}
	allowed := max(minAppliedBytes, state.Tree.Bytes())
	for len(vs.recent) > 0 {
		oldest := vs.recent[0]
		if len(vs.recent) <= maxRecent && now.Before(oldest.basis.Expires) && vs.appliedBytes-oldest.appliedBytes <= allowed {
			break
		}
		vs.recent[0] = recentVersion{}
		vs.recent = vs.recent[1:]
	}
}

// serve makes state the newest version, unless it is a claim or a later one is being served.
func (vs *versions) serve(state *eventlog.State, now time.Time) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	if state.Basis.IsClaim() || vs.hasReached(state.Basis.Stamp) {
		return
	}
	v := newVersion(state)
	vs.served.Store(v)
	if vs.paged.Contains(v.basis.Root) {
		vs.paged.Add(v.basis.Root, v) // an idle epoch gives the same state longer to live
	}
	for _, old := range vs.paged.Values() {
		if !now.Before(old.pagingEnds()) {
			vs.paged.Remove(old.basis.Root)
		}
	}
}

// keepForPaging keeps a version until its paging ends.
func (vs *versions) keepForPaging(v *version) {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	vs.paged.Add(v.basis.Root, v)
}

// withRoot returns a version with the given root that is no later than the one being
// served, or nil.
func (vs *versions) withRoot(root [32]byte) *version {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	if v := vs.newest(); v != nil && v.basis.Root == root {
		return v
	}
	if v, ok := vs.paged.Get(root); ok {
		return v
	}
	for _, v := range vs.recent {
		if v.basis.Root == root && vs.hasReached(v.basis.Stamp) {
			return v.version
		}
	}
	return nil
}

func (vs *versions) clear() {
	vs.mu.Lock()
	defer vs.mu.Unlock()
	vs.served.Store(nil)
	vs.recent = nil
	vs.paged.Purge()
}
