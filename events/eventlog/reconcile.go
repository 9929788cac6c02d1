package eventlog

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// reconcile reads the whole stream, to learn how much of the journal a reader would
// find there, and whether another publisher has appended to it.
func (a *Appender) reconcile(ctx context.Context) (*streamState, error) {
	known, err := a.openStream(ctx)
	if err != nil {
		return nil, err
	}
	last, err := known.message(ctx, max(known.last, 1))
	if err != nil {
		return nil, err
	}
	if last != nil && last.Sequence == known.last {
		known.lastHash = sha256.Sum256(last.Data)
	}
	scan := streamScan{eachEpochPart: func(visit func(*events.Part) error) error {
		return a.stream.scan(ctx, known.handle, events.SubjectEpoch, 1, visit)
	}}
	err = a.stream.scanSnapshots(ctx, known.handle, 1, events.Stamp{}, func(r *events.Record, from uint64) {
		scan.snapshots = withSnapshot(scan.snapshots, snapshotLocation{r.Basis, from})
	})
	if err != nil {
		return nil, err
	}
	known.repairPlan, err = plan(scan, a.journalView())
	if err != nil {
		return nil, err
	}
	if hasLostEpochs(known.reached, a.head.Stamp) {
		a.repairs.Add(1)
		a.logger.Warn("the stream has lost epochs; restoring them from the journal", "whole_up_to", known.reached.Epoch, "head", a.head.Epoch)
	}
	return known, nil
}

func (a *Appender) journalView() journalView {
	return journalView{dictionary: a.signer.Dictionary, head: a.head.Stamp, holds: a.journal.holds}
}

// checkUnchanged looks, cheaply, for signs that the stream has lost something.
func (a *Appender) checkUnchanged(ctx context.Context, known *streamState) error {
	before := known.streamOutline
	if err := known.refresh(ctx); err != nil {
		return err
	}
	if !known.equal(before) {
		return errStreamChanged
	}
	return known.checkLastMessage(ctx)
}

func (s *streamState) refresh(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	info, err := s.handle.Info(ctx)
	if err == nil {
		s.update(info)
	}
	return err
}

// message returns the message at a sequence, or nil if there is none.
func (s *streamState) message(ctx context.Context, sequence uint64) (*jetstream.RawStreamMsg, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	found, err := s.handle.GetMsg(ctx, sequence)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, nil
	}
	return found, err
}

// lastSequenceOn returns the sequence of the last message on a subject, or 0.
func (s *streamState) lastSequenceOn(ctx context.Context, subject string) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	found, err := s.handle.GetLastMsgForSubject(ctx, subject)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	return found.Sequence, nil
}

// checkLastMessage notices a stream that was rolled back and has grown again.
func (s *streamState) checkLastMessage(ctx context.Context) error {
	if s.lastHash == [32]byte{} {
		return nil
	}
	found, err := s.message(ctx, s.last)
	if err == nil && (found == nil || sha256.Sum256(found.Data) != s.lastHash) {
		return errStreamChanged
	}
	return err
}

// openStream makes the stream if need be, and notes where it ends.
func (a *Appender) openStream(ctx context.Context) (*streamState, error) {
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
	known := &streamState{js: js, handle: handle, chunkSize: events.ChunkSize(limit), last: info.State.LastSeq}
	known.update(info)
	return known, nil
}
