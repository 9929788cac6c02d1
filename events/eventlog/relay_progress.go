package eventlog

import (
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"
)

// This file holds a relay's decisions. It does no I/O.

// errCopyUnfit makes a relay start again with an empty copy.
var errCopyUnfit = errors.New("the copy must be made again")

var (
	errSourceChanged = fmt.Errorf("%w: the source was made again or rolled back", errCopyUnfit)
	errCopyChanged   = fmt.Errorf("%w: it has lost messages", errCopyUnfit)
)

// copyProgress says how far a copy has got, and how its sequences relate to the source's.
type copyProgress struct {
	// source and copy are where the last message that was copied is in each stream.
	source   streamPosition
	copy     streamPosition
	lastHash [32]byte
	// rereadsLast says that the next message read must be that same one.
	rereadsLast bool

	// runs lists, in order, the first message of each run of messages that are
	// consecutive in both streams. The first entry is the first that the copy must keep.
	runs []sequencePair
	// trimTo is a state of the source. Once the copy has reached its end, the copy holds
	// the same snapshots, and needs nothing before its start.
	trimTo *jetstream.StreamState
}

// A sequencePair is where one message is in each stream.
type sequencePair struct{ source, copy uint64 }

// resume returns the sequence from which to read the source. That includes the last
// message copied, which shows whether the source was rolled back and has grown again.
func (p *copyProgress) resume(source *jetstream.StreamInfo) (start uint64, err error) {
	p.rereadsLast = p.source.sequence > 0 && source.State.FirstSeq <= p.source.sequence
	return max(p.source.sequence, 1), p.observeSource(source)
}

// observeSource takes in what the broker says of the source.
func (p *copyProgress) observeSource(source *jetstream.StreamInfo) error {
	if p.source.isLost(source.Created, source.State.LastSeq) {
		return errSourceChanged
	}
	if p.trimTo == nil {
		p.trimTo = &source.State
	}
	return nil
}

// isNew reports whether a message that was read from the source has yet to be copied.
func (p *copyProgress) isNew(m *message) (bool, error) {
	if !p.rereadsLast {
		return true, nil
	}
	p.rereadsLast = false
	if m.Sequence != p.source.sequence || sha256.Sum256(m.Data) != p.lastHash {
		return false, errSourceChanged
	}
	return false, nil
}

// noteCopied records that the copy has stored a message at a sequence.
func (p *copyProgress) noteCopied(m *message, sequence uint64) error {
	if sequence <= p.copy.sequence {
		return errCopyChanged
	}
	continuesRun := len(p.runs) > 0 && m.Sequence == p.source.sequence+1 && sequence == p.copy.sequence+1
	if !continuesRun {
		p.runs = append(p.runs, sequencePair{m.Sequence, sequence})
	}
	p.source.sequence = m.Sequence
	p.copy.sequence = sequence
	p.lastHash = sha256.Sum256(m.Data)
	return nil
}

// checkCopy returns an error if the copy lacks a message that it should have.
func (p *copyProgress) checkCopy(info *jetstream.StreamInfo) error {
	lacksStart := len(p.runs) > 0 && info.State.FirstSeq > p.runs[0].copy
	if lacksStart || info.State.NumDeleted > 0 || p.copy.isLost(info.Created, info.State.LastSeq) {
		return errCopyChanged
	}
	return nil
}

// trim forgets the messages that the copy no longer needs, and returns the copy's
// sequence of the first one that it does need, or 0 if it has none.
func (p *copyProgress) trim() (below uint64) {
	if len(p.runs) == 0 {
		return 0
	}
	if p.trimTo != nil && p.source.sequence >= p.trimTo.LastSeq {
		p.forgetBefore(min(p.trimTo.FirstSeq, p.source.sequence))
		p.trimTo = nil
	}
	return p.runs[0].copy
}

// forgetBefore takes one of the source's sequences.
func (p *copyProgress) forgetBefore(first uint64) {
	for len(p.runs) > 1 && p.runs[1].source <= first {
		p.runs = p.runs[1:]
	}
	run := p.runs[0]
	if first <= run.source {
		return
	}
	kept := sequencePair{first, run.copy + first - run.source}
	if len(p.runs) > 1 && kept.copy >= p.runs[1].copy {
		p.runs = p.runs[1:] // first is in the gap after this run.
		return
	}
	p.runs[0] = kept
}

// checkReplaceable returns nil if a relay may delete the stream that has the log's name
// in its region.
func checkReplaceable(local, source *jetstream.StreamInfo) error {
	switch {
	case local.Created.Equal(source.Created):
		return errors.New("the source is this broker's own stream; connect the relay to the region's broker, and name the source's JetStream")
	case local.Config.Description != copyDescription:
		return fmt.Errorf("this broker has a stream %s that no relay made; delete it if it is not the log itself", local.Config.Name)
	}
	return nil
}
