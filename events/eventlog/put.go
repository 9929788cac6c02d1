package eventlog

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// putRecord appends all the parts of r.
func (a *Appender) putRecord(ctx context.Context, known *streamState, r *events.Record) (err error) {
	// After ErrFull it resumes at the saved offset, so that no part is stored twice.
	upload := &known.upload
	if upload.stamp != r.Basis.Stamp {
		*upload = recordUpload{stamp: r.Basis.Stamp, from: known.last + 1}
	}
	for upload.offset < len(r.Body) {
		upload.offset, err = a.putPart(ctx, known, r, upload.offset, upload.from)
		if err != nil {
			return err
		}
	}
	known.reached = r.Basis.Stamp
	if r.Snapshot {
		known.snapshots = withSnapshot(known.snapshots, snapshotLocation{r.Basis, upload.from})
	}
	return nil
}

// putPart appends the part of r at offset, and returns the offset to go on from.
// from is the stream sequence at or after which r begins.
func (a *Appender) putPart(ctx context.Context, known *streamState, r *events.Record, offset int, from uint64) (int, error) {
	part := r.Part(offset, events.ChunkSize(a.maxMessage(ctx, known)))
	if r.Snapshot {
		part.From = from
	}
	if err := a.putMessage(ctx, known, r, a.signer.SealPart(part), headerFor(r, part)); err != nil {
		return offset, err
	}
	return offset + len(part.Chunk), nil
}

// maxMessage returns the size that a message may have. It is asked for each message,
// because a reconnection or a reload can change it.
func (a *Appender) maxMessage(ctx context.Context, known *streamState) int64 {
	limit := a.stream.link.MaxPayload(ctx)
	if known.maxMessageSize > 0 {
		limit = min(limit, known.maxMessageSize)
	}
	return limit
}

// putMessage appends data, a signed part of r, after whatever harmless messages
// others have appended.
func (a *Appender) putMessage(ctx context.Context, known *streamState, r *events.Record, data []byte, header nats.Header) error {
	msg := &nats.Msg{Subject: a.subjectOf(r), Header: header, Data: data}
	for {
		// Whatever the fence has moved past has been read, so nothing can follow a retirement.
		if err := a.stream.CheckNotRetired(); err != nil {
			return err
		}
		request, cancel := context.WithTimeout(ctx, transferTimeout(len(data)))
		ack, err := known.js.PublishMsg(request, msg, jetstream.WithExpectLastSequence(known.last), jetstream.WithRetryAttempts(0))
		cancel()
		if err == nil {
			known.advance(ack.Sequence, data)
			return nil
		}
		var refusal *jetstream.APIError
		if !errors.As(err, &refusal) {
			return fmt.Errorf("appending to the stream: %w", err)
		}
		switch classifyRefusal(refusal.ErrorCode) {
		case refusedAsFull:
			return fmt.Errorf("%w (%s)", ErrFull, refusal.Description)
		case refusedOtherwise:
			return err
		case refusedByFence:
			fence := known.last
			stored, err := a.readPastOthers(ctx, known, r, data)
			if err != nil {
				return err
			}
			if known.last == fence {
				return errStreamChanged // The stream has not grown, so it has shrunk.
			}
			if stored {
				return nil
			}
		}
	}
}

// readPastOthers reads the messages after the last known one, and reports whether
// data, a signed part of r, is among them. It returns errStreamChanged at a message
// that calls for reconciling.
func (a *Appender) readPastOthers(ctx context.Context, known *streamState, r *events.Record, data []byte) (stored bool, err error) {
	if err := a.checkLastMessage(ctx, known); err != nil {
		return false, err
	}
	const maxMessages = 2000 // Beyond this many, reconciling reads faster.
	for range maxMessages {
		found, err := a.stream.getMessage(ctx, messageQuery{Sequence: known.last + 1})
		if found == nil || err != nil {
			return stored, err
		}
		part := a.stream.openPart(found.Data)
		if part != nil && !isHarmless(a.journalView(), known.reached, r, part) {
			return false, errStreamChanged
		}
		if bytes.Equal(found.Data, data) && found.Subject == a.subjectOf(r) {
			stored = true
		} else {
			known.junkBytes += int64(len(found.Data)) + messageOverhead
		}
		known.advance(found.Sequence, found.Data)
	}
	return false, errStreamChanged
}

func (a *Appender) subjectOf(r *events.Record) string {
	if r.Snapshot {
		return a.signer.Subject(events.SubjectSnapshot)
	}
	return a.signer.Subject(events.SubjectEpoch)
}
