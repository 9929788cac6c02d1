package eventlog

import (
	"fmt"
	"slices"

	"github.com/vouch/vouch/events"
)

// This file compares what was read from the stream with the journal. It does no I/O.

// A streamScan is the signed content of the stream.
type streamScan struct {
	// snapshots are the whole ones, earliest first.
	snapshots []snapshotLocation
	// eachEpochPart visits the parts on the epochs' subject in the stream's order, and
	// stops at the first error. They are not collected, as they need not fit in memory.
	eachEpochPart func(visit func(*events.Part) error) error
}

// A journalView is what a decision needs to know of the journal.
type journalView struct {
	dictionary *events.Dictionary
	head       events.Stamp
	// stored is the number of the latest epoch that is certain to have been appended.
	stored uint64
	// holds reports whether a basis is in the journal's history.
	holds func(*events.Basis) (bool, error)
}

// A repairPlan says how much of the journal a reader would find in the stream.
// [nextStep] derives from it what to append and to purge.
type repairPlan struct {
	// reached is the last of the journal's epochs that a reader can get to, or nothingReached.
	reached events.Stamp
	// snapshots are the whole ones that lead to reached, earliest first.
	snapshots []snapshotLocation
	// hasOrphanEpochs says that the stream begins with records that do not lead to reached.
	hasOrphanEpochs bool
}

// nothingReached stands for a stream without any snapshot of the journal's history.
// Terms start at 1, so it is no epoch's stamp.
var nothingReached events.Stamp

// plan compares the stream with the journal. It returns an error that wraps
// [ErrDeposed] if the stream holds a history that the journal does not.
func plan(scan streamScan, journal journalView) (repairPlan, error) {
	start, err := earliestHeldSnapshot(scan.snapshots, journal)
	if err != nil {
		return repairPlan{}, err
	}
	c := chains{journal: journal, parts: assembler{dictionary: journal.dictionary}, start: start, reached: start}
	if len(scan.snapshots) > 0 {
		c.older = scan.snapshots[0].basis
	}
	if err := scan.eachEpochPart(c.add); err != nil {
		return repairPlan{}, err
	}
	result := repairPlan{reached: c.reached, snapshots: scan.snapshots}
	switch {
	case start == nothingReached:
		result.hasOrphanEpochs = len(scan.snapshots) > 0
		result.snapshots = nil
	case c.older.Before(start):
		result.hasOrphanEpochs = true
		result.snapshots = slices.DeleteFunc(slices.Clone(scan.snapshots), func(s snapshotLocation) bool { return s.basis.Before(start) })
	}
	return result, nil
}

// earliestHeldSnapshot returns the first snapshot that is of the journal's history,
// or nothingReached.
func earliestHeldSnapshot(snapshots []snapshotLocation, journal journalView) (events.Stamp, error) {
	earliest := nothingReached
	for _, snapshot := range slices.Backward(snapshots) {
		if journal.head.Before(snapshot.basis.Stamp) {
			return nothingReached, journal.deposedBy(snapshot.basis.Stamp)
		}
		held, err := journal.holds(&snapshot.basis)
		if err != nil {
			return nothingReached, err
		}
		if held {
			earliest = snapshot.basis.Stamp
		}
	}
	return earliest, nil
}

// chains follows two runs of epochs through the stream. One goes from start through
// the journal's epochs. The other goes from the stream's earliest snapshot, which
// may be older than the journal. The journal cannot restore those epochs, so they
// are followed only to see whether they lead up to start.
type chains struct {
	journal journalView
	parts   assembler
	start   events.Stamp // the earliest snapshot that is of the journal's history
	reached events.Stamp // the end of the run from start
	older   events.Basis // the end of the run from the earliest snapshot
}

func (c *chains) add(p *events.Part) error {
	if c.journal.head.Before(p.Stamp) {
		if c.journal.isLostClaim(c.reached, p) {
			return nil
		}
		return c.journal.deposedBy(p.Stamp)
	}
	if p.Snapshot || c.start == nothingReached {
		return nil
	}
	extendsOlder := c.older.Before(c.start) && p.Epoch == c.older.Epoch+1
	extendsReached := p.Epoch == c.reached.Epoch+1
	if !extendsOlder && !extendsReached {
		return nil
	}
	epoch := c.parts.add(p)
	if epoch == nil {
		return nil
	}
	if extendsOlder && c.journal.dictionary.Follows(epoch, &c.older) {
		c.older = epoch.Basis
	}
	if extendsReached {
		return c.extendReached(&epoch.Basis)
	}
	return nil
}

// extendReached takes a whole epoch whose number comes right after reached.
func (c *chains) extendReached(basis *events.Basis) error {
	held, err := c.journal.holds(basis)
	switch {
	case err != nil:
		return err
	case held:
		c.reached = basis.Stamp
	case basis.Term == c.journal.head.Term:
		// Only a copy of this publisher can have signed another epoch in its term.
		return c.journal.deposedBy(basis.Stamp)
	}
	// An epoch of an earlier term that the journal lacks was left out by a takeover.
	return nil
}

// isLostClaim reports whether p is a claim to an epoch number that this publisher
// stored first.
func (j journalView) isLostClaim(reached events.Stamp, p *events.Part) bool {
	numberTaken := p.Epoch <= reached.Epoch || p.Epoch <= j.stored
	return numberTaken && isClaimAfter(j.dictionary, p, reached.Term)
}

// deposedBy returns the error for an epoch in the stream that the journal lacks.
func (j journalView) deposedBy(stamp events.Stamp) error {
	if stamp.Term > j.head.Term {
		return fmt.Errorf("%w: another publisher has taken over, in term %d", ErrDeposed, stamp.Term)
	}
	return fmt.Errorf("%w: a copy of this publisher has signed epoch %d, or the journal is an old backup", ErrDeposed, stamp.Epoch)
}

// isClaimAfter reports whether p is the claim of a term after the given one.
func isClaimAfter(d *events.Dictionary, p *events.Part, term uint64) bool {
	if p.Term <= term || p.Snapshot {
		return false
	}
	basis, err := d.OpenBasis(p.Seal)
	return err == nil && basis.IsClaim()
}
