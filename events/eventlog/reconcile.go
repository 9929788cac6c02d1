package eventlog

import (
	"context"
	"crypto/sha256"

	"github.com/vouch/vouch/events"
)

// reconcile reads the whole stream, to learn how much of the journal a reader would
// find there, and whether another publisher has appended to it.
func (a *Appender) reconcile(ctx context.Context) (*streamState, error) {
	known, err := a.openStream(ctx)
	if err != nil {
		return nil, err
	}
	last, err := a.stream.getMessage(ctx, messageQuery{Sequence: max(known.last, 1)})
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
	if hasLostEpochs(known.reached, a.journalView()) && !isFirst(&a.head) {
		a.repairs.Add(1)
		a.logger.Warn("the stream has lost epochs; restoring them from the journal", "whole_up_to", known.reached.Epoch, "head", a.head.Epoch)
	}
	return known, nil
}

func (a *Appender) journalView() journalView {
	return journalView{dictionary: a.signer.Dictionary, head: a.head.Stamp, stored: a.stored, holds: a.journal.holds}
}

// checkUnchanged looks, cheaply, for signs that the stream has lost something.
func (a *Appender) checkUnchanged(ctx context.Context, known *streamState) error {
	before := known.streamOutline
	if err := a.refresh(ctx, known); err != nil {
		return err
	}
	if !known.equal(before) {
		return errStreamChanged
	}
	return a.checkLastMessage(ctx, known)
}

// refresh asks the broker about the stream, whose settings anyone with the
// permission may have changed.
func (a *Appender) refresh(ctx context.Context, known *streamState) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	info, err := known.handle.Info(ctx)
	if err != nil {
		return err
	}
	known.update(info)
	return checkAppendable(&info.Config, a.signer.Dictionary, a.retention)
}

// checkLastMessage notices a stream that was rolled back and has grown again.
func (a *Appender) checkLastMessage(ctx context.Context, known *streamState) error {
	if known.lastHash == [32]byte{} {
		return nil
	}
	found, err := a.stream.getMessage(ctx, messageQuery{Sequence: known.last})
	if err == nil && (found == nil || sha256.Sum256(found.Data) != known.lastHash) {
		return errStreamChanged
	}
	return err
}
