package eventlog

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

var (
	// ErrDeposed reports epochs in the stream that the journal does not have.
	ErrDeposed = errors.New("the stream holds epochs that this journal lacks")
	// ErrFull reports a stream that takes no more.
	ErrFull = errors.New("the stream's store is full")

	// errDisturbed says that the stream is not as the appender left it.
	errDisturbed = errors.New("the stream has changed under the publisher")
)

// Retention says how the stream is stored, and how much of the log is kept.
type Retention struct {
	// Snapshots is how many to keep, with the epochs after the oldest of them. The
	// default is 2, and a negative number keeps everything.
	Snapshots int
	// Replicas and MaxBytes, unless 0, are set on the stream.
	Replicas int
	MaxBytes int64
}

// Keep returns Snapshots, or its default.
func (r Retention) Keep() int {
	if r.Snapshots == 0 {
		return 2
	}
	return r.Snapshots
}

// An Appender keeps the stream equal to a publisher's journal. It has one message
// in flight, fenced by the stream's last sequence: of several, a later one could
// be stored although an earlier one failed.
type Appender struct {
	stream    *Stream
	signer    *events.Signer
	journal   *Store
	retention Retention
	logger    *slog.Logger
	repairs   atomic.Uint64

	mu    sync.Mutex
	head  events.Basis // the journal's newest
	view  *view        // nil when the stream must be surveyed
	tight bool         // the store was full, and no snapshot has made room since
}

// NewAppender returns an appender for a journal.
func NewAppender(stream *Stream, signer *events.Signer, journal *Store, retention Retention, logger *slog.Logger) *Appender {
	return &Appender{stream: stream, signer: signer, journal: journal, retention: retention, logger: logger}
}

// Repairs returns how often the stream was found to have lost something.
func (a *Appender) Repairs() uint64 { return a.repairs.Load() }

// Append stores an epoch that is already in the journal, after any others that
// the stream lacks. After an error the epoch may or may not be stored, and Append
// can be called again.
func (a *Appender) Append(ctx context.Context, epoch *events.Record) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.head = epoch.Basis
	return a.flush(ctx, epoch)
}

// Repair checks that the stream holds the journal up to head, and restores
// whatever it lacks.
func (a *Appender) Repair(ctx context.Context, head events.Basis) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.head = head; a.view != nil && a.recheck(ctx, a.view) != nil {
		a.view = nil
	}
	return a.flush(ctx, nil)
}

func (a *Appender) flush(ctx context.Context, newest *events.Record) (err error) {
	for range 3 {
		err = a.catchUp(ctx, newest)
		if errors.Is(err, ErrFull) && !a.tight && a.view != nil {
			// The older snapshot and its epochs are the reserve for just this case.
			a.tight = true
			_ = a.trim(ctx, a.view, 1) // the next attempt tells whether that helped
			a.view = nil
			continue
		}
		if err != nil && !errors.Is(err, ErrFull) {
			a.view = nil
		}
		if !errors.Is(err, errDisturbed) {
			break
		}
	}
	return err
}

func (a *Appender) catchUp(ctx context.Context, newest *events.Record) (err error) {
	if a.view == nil {
		if a.view, err = a.survey(ctx); err != nil {
			return err
		}
		// A new dictionary has yet to store its first snapshot, and the newest epoch may be on its way.
		if v := a.view; a.head.Epoch > 0 && (v.reached.Term == 0 || v.reached.Epoch+1 < a.head.Epoch) {
			a.repairs.Add(1)
			a.logger.Warn("the stream has lost epochs; restoring them from the journal", "whole_up_to", v.reached.Epoch, "head", a.head.Epoch)
		}
	}
	for v := a.view; v.reached != a.head.Stamp; {
		r := newest
		if v.reached.Term == 0 {
			r, err = a.journal.newestSnapshot()
		} else if r == nil || r.Basis.Epoch != v.reached.Epoch+1 {
			r, err = a.journal.record(kindEpoch, v.reached.Epoch+1)
		}
		if err != nil {
			return fmt.Errorf("the journal is %w", err)
		}
		if err := a.putRecord(ctx, v, r); err != nil {
			return err
		}
	}
	if v, first := a.view, a.view.first; v.remnant {
		v.remnant = false
		if err := a.trim(ctx, v, len(v.snapshots)); err != nil || v.first != first {
			// The purge went by hints read from the stream, so its outcome is surveyed.
			return cmp.Or(err, errDisturbed)
		}
	}
	return nil
}

// Claim appends the first epoch of a new term, provided that nobody has appended
// anything after the follower's state. Only then does it belong in the journal.
func (a *Appender) Claim(ctx context.Context, f *Follower, epoch *events.Record) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.view, a.head = nil, f.state.Basis
	v, err := a.newView(ctx)
	if err != nil {
		return err
	}
	if !v.created.Equal(f.created) || v.last < f.position {
		f.position = 0
	}
	// The follower may have read from a replica that lags, so the stream's leader is
	// asked whether any epoch is left unread.
	request, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	last, err := v.handle.GetLastMsgForSubject(request, a.signer.Subject(events.SubjectEpoch))
	if err != nil && !errors.Is(err, jetstream.ErrMsgNotFound) {
		return err
	}
	if v.reached = f.state.Basis.Stamp; err == nil && last.Sequence > f.position {
		v.last = max(f.position, max(v.first, 1)-1)
	}
	if _, err := a.skip(ctx, v, epoch, nil); err != nil {
		return err
	}
	return a.putRecord(ctx, v, epoch)
}

func (a *Appender) putRecord(ctx context.Context, v *view, r *events.Record) (err error) {
	// Going on from where a full store stopped keeps it from filling with repeats.
	if v.partial.stamp != r.Basis.Stamp {
		v.partial.stamp, v.partial.offset, v.partial.from = r.Basis.Stamp, 0, v.last+1
	}
	for v.partial.offset < len(r.Body) {
		if v.partial.offset, err = a.putPart(ctx, v, r, v.partial.offset, v.partial.from); err != nil {
			return err
		}
	}
	if v.reached = r.Basis.Stamp; r.Snapshot {
		v.place(r.Basis, v.partial.from)
	}
	return nil
}

// JetStream's error codes.
const (
	codeAccountFull   = 10002
	codeServerFull    = 10023
	codeStorageFull   = 10047
	codeWrongSequence = 10071
	codeStoreFailed   = 10077 // as for the stream's own limit
	codeInFlight      = 10164
)

// putPart appends the part of r at offset, and returns the offset to go on from.
func (a *Appender) putPart(ctx context.Context, v *view, r *events.Record, offset int, from uint64) (int, error) {
	part := r.Part(offset, v.chunkSize)
	if r.Snapshot {
		part.From = from
	}
	data := a.signer.SealPart(part)
	for stored := false; !stored; {
		request, cancel := context.WithTimeout(ctx, requestTimeout)
		ack, err := v.js.Publish(request, a.signer.Subject(subjectOf(r)), data, jetstream.WithExpectLastSequence(v.last), jetstream.WithRetryAttempts(0))
		cancel()
		var refusal *jetstream.APIError
		if err == nil {
			v.pass(ack.Sequence, data)
			break
		}
		if !errors.As(err, &refusal) {
			return offset, fmt.Errorf("appending to the stream: %w", err)
		}
		switch before := v.last; refusal.ErrorCode {
		case codeAccountFull, codeServerFull, codeStorageFull, codeStoreFailed:
			return offset, fmt.Errorf("%w (%s)", ErrFull, refusal.Description)
		case codeWrongSequence, codeInFlight:
			if stored, err = a.skip(ctx, v, r, data); err == nil && v.last == before {
				err = errDisturbed
			}
		}
		if err != nil {
			return offset, err
		}
	}
	return offset + len(part.Chunk), nil
}

// skip reads past what others have appended, and reports whether data was among
// it. Junk and replays are harmless; anything newer calls for a survey.
func (a *Appender) skip(ctx context.Context, v *view, r *events.Record, data []byte) (stored bool, err error) {
	if err := v.checkLast(ctx); err != nil {
		return false, err
	}
	const most = 2000 // beyond which a survey reads faster
	for range most {
		found, err := v.message(ctx, v.last+1)
		if found == nil || err != nil {
			return stored, err
		}
		part, err := a.signer.OpenPart(found.Data)
		if err != nil {
			a.stream.skipped.Add(1)
		} else if v.reached.Before(part.Stamp) && !r.Holds(part) && !a.lostClaim(v, part) {
			return false, errDisturbed
		}
		if bytes.Equal(found.Data, data) && found.Subject == a.signer.Subject(subjectOf(r)) {
			stored = true
		} else {
			v.junk += int64(len(found.Data)) + messageOverhead
		}
		v.pass(found.Sequence, found.Data)
	}
	return false, errDisturbed
}

// lostClaim reports whether p is a claim to an epoch that this publisher stored
// first. The head's predecessor was stored, or the head would not have been signed.
func (a *Appender) lostClaim(v *view, p *events.Part) bool {
	return (p.Epoch <= v.reached.Epoch || p.Epoch < a.head.Epoch) && a.stream.claims(p, v.reached.Term)
}

func subjectOf(r *events.Record) string {
	if r.Snapshot {
		return events.SubjectSnapshot
	}
	return events.SubjectEpoch
}

// messageOverhead is about what the broker stores beside a message's data.
const messageOverhead = 128

func (v *view) pass(sequence uint64, data []byte) {
	v.last, v.lastHash = sequence, sha256.Sum256(data)
	v.bytes += int64(len(data)) + messageOverhead
}
