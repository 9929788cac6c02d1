package archive

import (
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/diskspace"
)

// A step is a move from one state to the next.
type step struct {
	before *eventlog.State // nil unless an epoch made the move
	after  *eventlog.State

	// These are the epoch's.
	bodyHash [32]byte
	bodySize int
	header   []byte // the signatures of its change statements
}

// newStep takes a nil record for a state that is not from the stream.
func newStep(d *events.Dictionary, before, after *eventlog.State, record *events.Record) *step {
	if record == nil || record.Snapshot {
		return &step{after: after}
	}
	return &step{before: before, after: after, bodyHash: d.BodyHash(record.Body), bodySize: len(record.Body), header: record.Changes}
}

// A recorder writes the steps that a folder does not hold yet.
type recorder struct {
	folder *folder
	keep   time.Duration // 0 for ever
	now    func() time.Time

	// reached is the basis after the last step. base is the same unless that is a claim, when
	// it is the epoch on which the claim builds, or zero if that is not known.
	reached, base events.Basis
	stored        events.Stamp // the latest epoch that has been written

	writer  *segmentWriter // nil unless its latest epoch is base
	failure error          // why the latest attempt to write failed
	retryAt time.Time
}

const (
	// A segment ends once it has segmentBytes and is statesPerSegment times its first state,
	// so that those states add little. It also ends at a part of the time for which history is
	// kept, since only whole segments are pruned.
	segmentBytes     = 64 << 20
	statesPerSegment = 32
	segmentsKept     = 8

	// retryPause is how long after a failure nothing is written.
	retryPause = 2 * time.Second
	// History leaves a tenth of the disk free for others, or diskReserve if that is less.
	diskReserve = 256 << 20
)

// follows reports whether a step goes on from the last one.
func (r *recorder) follows(s *step) bool { return s.before != nil && s.before.Basis.Equal(&r.reached) }

// isPast reports whether the recorder has gone beyond a step, or has just made it.
func (r *recorder) isPast(s *step) bool { return !r.reached.Before(s.after.Basis.Stamp) }

// leavesGap reports whether there are epochs before a step that the recorder has missed.
func (r *recorder) leavesGap(s *step) bool {
	first := s.after
	if s.before != nil {
		first = s.before
	}
	return !r.follows(s) && !r.isPast(s) && r.stored.Before(first.Basis.Stamp)
}

// canResume reports whether writing has failed, and it is time to try again.
func (r *recorder) canResume() bool {
	if r.failure == nil || r.writer != nil || time.Now().Before(r.retryAt) {
		return false
	}
	err := r.prepare(0)
	r.fail(err)
	return err == nil
}

// take moves on by a step, whether or not that follows.
func (r *recorder) take(s *step) {
	if r.isPast(s) {
		return
	}
	if !r.follows(s) {
		r.closeSegment()
		r.base = events.Basis{}
		if s.before != nil && !s.before.Basis.IsClaim() {
			r.base = s.before.Basis
		}
	}
	basis := &s.after.Basis
	r.reached = *basis
	if basis.IsClaim() {
		if s.before != nil {
			r.fail(r.folder.addTakeover(events.Takeover{Previous: s.before.Basis, BodyHash: s.bodyHash, Claim: *basis}))
		}
		return
	}
	if r.base.Term != 0 && r.isWanted(basis) {
		r.fail(r.write(s))
	} else {
		r.closeSegment()
	}
	r.base = *basis
}

func (r *recorder) isWanted(basis *events.Basis) bool {
	isTooOld := r.keep > 0 && r.now().Sub(basis.Issued) > r.keep
	return r.stored.Before(basis.Stamp) && !isTooOld && time.Now().After(r.retryAt)
}

func (r *recorder) write(s *step) (err error) {
	if r.writer != nil && r.isSegmentFull() {
		r.closeSegment()
	}
	if r.writer == nil {
		if err := r.prepare(s.before.Tree.Bytes()); err != nil {
			return err
		}
		if r.writer, err = createSegment(r.folder.dictionary, r.folder.path, &r.base, s.before.Tree); err != nil {
			return err
		}
	}
	r.writer.add(s)
	r.stored = s.after.Basis.Stamp
	if r.writer.isTableFull() {
		r.flush()
	}
	return nil
}

// prepare readies the folder for a segment whose first state has about the given size.
func (r *recorder) prepare(size int64) error {
	if err := errors.Join(r.folder.create(), r.folder.saveTakeovers()); err != nil {
		return err
	}
	return r.checkRoom(size)
}

func (r *recorder) checkRoom(needed int64) error {
	free, total, known := diskspace.Of(r.folder.path)
	if reserve := min(total/10, diskReserve); known && free-needed < reserve {
		return fmt.Errorf("the disk is nearly full, and history leaves its last %d MiB to others; free some room, or keep less history", reserve>>20)
	}
	return nil
}

func (r *recorder) isSegmentFull() bool {
	w := r.writer
	isLarge := w.trees.offset > max(segmentBytes, statesPerSegment*w.startBytes)
	isLong := r.keep > 0 && w.latest.Issued.Sub(w.written.first.Issued) > r.keep/segmentsKept
	return w.isBetweenSpans() && (isLarge || isLong)
}

// flush lets requests read all that has been written.
func (r *recorder) flush() {
	if r.writer == nil || len(r.writer.rows) < 2 {
		return
	}
	if err := r.writer.flush(); err != nil {
		r.fail(err)
		return
	}
	r.failure = nil
	r.folder.put(r.writer.written)
	r.fail(r.checkRoom(0))
}

func (r *recorder) closeSegment() {
	r.flush()
	if w := r.writer; w != nil {
		r.writer = nil
		r.fail(w.close())
	}
}

// fail gives up the segment under way, unless err is nil. What was flushed stays.
func (r *recorder) fail(err error) {
	if err == nil {
		return
	}
	if r.writer != nil {
		_ = r.writer.close() // the first error says more
		r.writer = nil
	}
	r.failure = err
	r.retryAt = time.Now().Add(retryPause)
	r.stored = r.folder.newestStored().Stamp
}

// activePath returns the path of the segment being written, or "".
func (r *recorder) activePath() string {
	if r.writer == nil {
		return ""
	}
	return r.writer.written.path
}
