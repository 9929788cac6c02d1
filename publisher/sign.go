package publisher

import (
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// signEpoch returns a batch as the epoch after state, and the state that it leads to.
func (p *generation) signEpoch(state *eventlog.State, b *batch, now time.Time) (*events.Record, *eventlog.State) {
	return p.sign(state, b, state.Basis.Term, now, now.Add(p.config.ValidFor))
}

// signClaim returns the first epoch of a new term, and the state that it leads to.
// A claim is signed before it is known to have won its place in the stream. So it
// changes nothing, and it expires before it is issued, which no reader accepts.
func (p *generation) signClaim(state *eventlog.State, term uint64, now time.Time) (*events.Record, *eventlog.State) {
	return p.sign(state, emptyBatch(state), term, now, now.Add(-events.ClockSkew))
}

func (p *generation) sign(state *eventlog.State, b *batch, term uint64, issued, expires time.Time) (*events.Record, *eventlog.State) {
	basis := events.Basis{
		Stamp:   events.Stamp{Term: term, Epoch: state.Basis.Epoch + 1},
		Issued:  issued,
		Expires: expires,
		Root:    b.tree.Root(),
	}
	epoch := p.signer.SignEpoch(&state.Basis, basis, b.encoded)
	return epoch, state.Next(epoch.Basis, b.tree, &b.body)
}
