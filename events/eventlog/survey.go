package eventlog

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// A view is what an [Appender] knows of the stream.
type view struct {
	js        jetstream.JetStream
	handle    jetstream.Stream
	chunkSize int

	// Any change to these that the appender did not make means a loss.
	created      time.Time
	first, holes uint64
	last         uint64
	lastHash     [32]byte // zero if unknown

	bytes, limit int64
	junk         int64 // bytes of it since the newest snapshot

	snapshots []placed     // the whole ones, earliest first
	reached   events.Stamp // the journal is in the stream up to here; zero if not at all
	remnant   bool         // the stream begins with epochs that lead nowhere
	partial   struct {     // the record that is being appended
		stamp  events.Stamp
		offset int
		from   uint64
	}
}

type placed struct {
	basis events.Basis
	from  uint64
}

func (v *view) place(basis events.Basis, from uint64) {
	v.snapshots = slices.DeleteFunc(v.snapshots, func(p placed) bool { return p.basis.Stamp == basis.Stamp })
	v.snapshots = append(v.snapshots, placed{basis, from})
	slices.SortFunc(v.snapshots, func(a, b placed) int { return a.basis.Compare(b.basis.Stamp) })
}

func (v *view) note(info *jetstream.StreamInfo) {
	state := info.State
	v.created, v.first, v.holes = info.Created, state.FirstSeq, 0
	if state.Msgs > 0 {
		v.holes = state.LastSeq - state.FirstSeq + 1 - state.Msgs
	} else {
		v.first = state.LastSeq + 1
	}
	v.bytes, v.limit = int64(state.Bytes), info.Config.MaxBytes
}

func (v *view) refresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	info, err := v.handle.Info(ctx)
	if err == nil {
		v.note(info)
	}
	return err
}

// message returns the message at a sequence, or nil if there is none.
func (v *view) message(ctx context.Context, sequence uint64) (*jetstream.RawStreamMsg, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	found, err := v.handle.GetMsg(ctx, sequence)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, nil
	}
	return found, err
}

// checkLast notices a stream that was rolled back and has grown again.
func (v *view) checkLast(ctx context.Context) error {
	if v.lastHash == [32]byte{} {
		return nil
	}
	found, err := v.message(ctx, v.last)
	if err == nil && (found == nil || sha256.Sum256(found.Data) != v.lastHash) {
		return errDisturbed
	}
	return err
}

// recheck looks, cheaply, for signs that the stream has lost something.
func (a *Appender) recheck(ctx context.Context, v *view) error {
	before := *v
	if err := v.refresh(ctx); err != nil {
		return err
	}
	if !v.created.Equal(before.created) || v.first != before.first || v.holes != before.holes {
		return errDisturbed
	}
	return v.checkLast(ctx)
}

// newView makes the stream if need be, and notes where it ends.
func (a *Appender) newView(ctx context.Context) (*view, error) {
	js, err := a.stream.api()
	if err != nil {
		return nil, err
	}
	handle, err := a.stream.lookup(ctx)
	ctx, cancel := context.WithTimeout(ctx, 2*requestTimeout)
	defer cancel()
	if errors.Is(err, ErrNoLog) {
		handle, err = js.CreateStream(ctx, jetstream.StreamConfig{
			Name:     a.signer.Stream(),
			Subjects: []string{a.signer.Subject(events.SubjectEpoch), a.signer.Subject(events.SubjectSnapshot)},
			Storage:  jetstream.FileStorage, Discard: jetstream.DiscardNew,
			Replicas: a.retention.Replicas, MaxBytes: a.retention.MaxBytes,
		})
	} else if err == nil {
		config := handle.CachedInfo().Config
		replicas, maxBytes := cmp.Or(a.retention.Replicas, config.Replicas), cmp.Or(a.retention.MaxBytes, config.MaxBytes)
		if replicas != config.Replicas || maxBytes != config.MaxBytes {
			config.Replicas, config.MaxBytes = replicas, maxBytes
			handle, err = js.UpdateStream(ctx, config)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("setting up the stream: %w", err)
	}
	info := handle.CachedInfo()
	limit := js.Conn().MaxPayload()
	if size := int64(info.Config.MaxMsgSize); size > 0 {
		limit = min(limit, size)
	}
	v := &view{js: js, handle: handle, chunkSize: events.ChunkSize(limit), last: info.State.LastSeq}
	v.note(info)
	return v, nil
}

// survey reads the whole stream, to learn how much of the journal a reader would
// find there, and whether another publisher has appended to it.
func (a *Appender) survey(ctx context.Context) (*view, error) {
	v, err := a.newView(ctx)
	if err != nil {
		return nil, err
	}
	if found, err := v.message(ctx, max(v.last, 1)); err != nil {
		return nil, err
	} else if found != nil && found.Sequence == v.last {
		v.lastHash = sha256.Sum256(found.Data)
	}
	err = a.stream.snapshots(ctx, v.handle, 1, events.Stamp{}, func(r *events.Record, from uint64) { v.place(r.Basis, from) })
	if err != nil {
		return nil, err
	}
	for _, p := range slices.Backward(v.snapshots) {
		if a.head.Before(p.basis.Stamp) {
			return nil, a.deposedBy(p.basis.Stamp)
		}
		if held, err := a.journal.holds(&p.basis); err != nil {
			return nil, err
		} else if held {
			v.reached = p.basis.Stamp
		}
	}
	// The stream may begin before the journal does. Those epochs cannot be restored,
	// so they are followed only to see whether they still lead up to it.
	start, older := v.reached, events.Basis{}
	if len(v.snapshots) > 0 {
		older = v.snapshots[0].basis
	}
	parts := assembler{dictionary: a.signer.Dictionary}
	err = a.stream.scan(ctx, v.handle, events.SubjectEpoch, 1, func(p *events.Part) error {
		if a.head.Before(p.Stamp) {
			if a.lostClaim(v, p) {
				return nil
			}
			return a.deposedBy(p.Stamp)
		}
		early := older.Before(start) && p.Epoch == older.Epoch+1
		if p.Snapshot || start.Term == 0 || !early && p.Epoch != v.reached.Epoch+1 {
			return nil
		}
		r := parts.add(p)
		if r != nil && early && a.signer.Follows(r, &older) {
			older = r.Basis
		}
		if r == nil || p.Epoch != v.reached.Epoch+1 {
			return nil
		}
		held, err := a.journal.holds(&r.Basis)
		if held {
			v.reached = r.Basis.Stamp
		} else if err == nil && p.Term == a.head.Term {
			return a.deposedBy(p.Stamp)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if v.remnant = len(v.snapshots) > 0 && (start.Term == 0 || older.Before(start)); v.remnant {
		v.snapshots = slices.DeleteFunc(v.snapshots, func(p placed) bool { return start.Term == 0 || p.basis.Before(start) })
	}
	return v, nil
}

func (a *Appender) deposedBy(stamp events.Stamp) error {
	if stamp.Term > a.head.Term {
		return fmt.Errorf("%w: another publisher has taken over, in term %d", ErrDeposed, stamp.Term)
	}
	return fmt.Errorf("%w: a copy of this publisher has signed epoch %d, or the journal is an old backup", ErrDeposed, stamp.Epoch)
}
