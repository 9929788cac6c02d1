package roots

import (
	"sync"

	"github.com/vouch/vouch/events"
)

// A Holder has the newest root that its owner knows of. It is safe for concurrent use.
type Holder struct {
	path string // empty if there is no file

	mu      sync.Mutex
	root    *events.Root // nil until there is one
	changed chan struct{}
	saveErr error
}

// NewHolder returns a holder that starts with root, which may be nil. Unless path is
// empty, it keeps each later root in that file.
func NewHolder(root *events.Root, path string) *Holder {
	return &Holder{path: path, root: root, changed: make(chan struct{})}
}

// Root returns the root, or nil.
func (h *Holder) Root() *events.Root {
	root, _ := h.Watch()
	return root
}

// Watch returns the root, or nil, and a channel that is closed when that changes.
func (h *Holder) Watch() (*events.Root, <-chan struct{}) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.root, h.changed
}

// Offer takes in delegations from anyone, if they extend the root.
func (h *Holder) Offer(delegations [][]byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.root == nil {
		return
	}
	if extended, err := h.root.Extend(delegations); err == nil {
		h.set(extended)
	}
}

// Adopt is like Offer, for delegations that the publisher of d has signed for. If there
// is no root yet, they become it, provided that they delegate to d.
func (h *Holder) Adopt(delegations [][]byte, d *events.Dictionary) {
	h.Offer(delegations)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.root != nil {
		return
	}
	root, err := events.NewRoot(delegations)
	if err != nil {
		return
	}
	if _, delegatesToD := root.Generation(d.Params.ID); delegatesToD {
		h.set(root)
	}
}

// Trust takes in a root from a trusted source. It replaces one that parts ways with it.
// Watchers are woken even if the root stays the same, as it may now count for more.
func (h *Holder) Trust(root *events.Root) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if later, err := Later(h.root, root); err == nil {
		root = later
	}
	h.set(root)
	h.signal()
}

// set saves a root before anyone can act on it, so that a crash forgets nothing that has
// been relied on. The caller holds h.mu.
func (h *Holder) set(root *events.Root) {
	if root == h.root {
		return
	}
	if h.path != "" {
		h.saveErr = Save(h.path, root)
	}
	h.root = root
	h.signal()
}

func (h *Holder) signal() {
	close(h.changed)
	h.changed = make(chan struct{})
}

// SaveError returns why the newest root is not in the file, or nil.
func (h *Holder) SaveError() error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.saveErr
}
