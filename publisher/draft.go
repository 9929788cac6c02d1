package publisher

import (
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// This file holds a rotation's arithmetic and its one hard decision. It does no I/O.

// A draft is the next generation's tree. Every representative depends on the dictionary's
// id, so all must be found again, which takes as long as loading the dictionary did.
type draft struct {
	signer *events.Signer
	layout tree.Layout
	tree   *tree.Tree
	copied *tree.Tree // the old generation's tree whose entries it has
}

func newDraft(signer *events.Signer, layout tree.Layout) *draft {
	empty := tree.New(signer.Params)
	return &draft{signer: signer, layout: layout, tree: empty, copied: empty}
}

// catchUp gives the draft the entries of a state of the old generation.
func (d *draft) catchUp(state *eventlog.State) error {
	differences := state.Tree.Differences(d.copied)
	writes := make([]tree.Write, len(differences))
	for i, change := range differences {
		writes[i] = tree.Write{Key: change.Key, Value: change.After.Value, Updated: change.After.Updated, Delete: !change.After.Present}
	}
	next, _, err := d.tree.Update(writes, d.layout, d.signer.Trapdoor)
	if err != nil {
		return err
	}
	d.tree = next
	d.copied = state.Tree
	return nil
}

// follow catches up with a leader that goes on taking writes. Each round takes in the changes
// made during the one before, so it stops when a round is short, or no shorter than the last.
func (d *draft) follow(newest func() *eventlog.State) error {
	const shortEnough = 20 * time.Millisecond
	var previous time.Duration
	for {
		began := time.Now()
		if err := d.catchUp(newest()); err != nil {
			return err
		}
		took := time.Since(began)
		if took < shortEnough || previous > 0 && took > previous*3/4 {
			return nil
		}
		previous = took
	}
}

// An ending is what a stopped publisher with a signed rotation knows of its generation's end.
type ending struct {
	wasLeader    bool // it signed its journal's last epoch
	isRetired    bool // the stream holds a retirement
	endsWithOurs bool // that retirement follows the journal's last epoch
	recovering   bool // the operator has asked for a takeover at once
	isAnnounced  bool // someone has put the new delegation in the stream already
	compromised  bool // the rotation declares the key stolen
}

// mayHandOver reports whether the next generation may begin from the journal's last state.
func mayHandOver(e ending) bool {
	switch {
	case e.wasLeader && e.endsWithOurs:
		return true // No acknowledged write can be anywhere else.
	case e.wasLeader && e.compromised:
		return true // Whoever has gone on in the stream cannot be told from the thief.
	case e.wasLeader && e.isAnnounced:
		return true // Readers have left the old generation, and only this key can serve them.
	}
	// The leader that retired the generation may be lost, and then someone must go on.
	return e.recovering && e.isRetired
}
