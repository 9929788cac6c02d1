package deploy

import (
	"context"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
)

// CurrentTrust returns what a reader should hold now: the publisher's root file if it has
// one, and otherwise Trust.
func (s *Stack) CurrentTrust() []byte {
	if root := s.Publisher.Root(); root != nil {
		return root.File()
	}
	return s.Trust
}

// shareRoot hands the publisher's root to the mirrors, which may have started before it had one.
func (s *Stack) shareRoot(ctx context.Context) error {
	var root *events.Root
	for root == nil {
		if !bus.Sleep(ctx, 50*time.Millisecond) {
			return nil
		}
		root = s.Publisher.Root()
	}
	for _, m := range s.Mirrors {
		if err := m.TrustRoot(root.File()); err != nil {
			return err
		}
	}
	return nil
}
