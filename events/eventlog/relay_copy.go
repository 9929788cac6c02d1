package eventlog

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// copyDescription marks the streams that a relay may delete.
const copyDescription = "a relay's copy of a vouch log"

// A streamCopy is the stream that a [Relay] fills.
type streamCopy struct {
	local *Stream
	// intake replaces logPrefix in the subjects that the relay publishes on, and the
	// stream changes it back. The log's own subjects could cross a leaf node's link,
	// and then the copy would answer the publisher, or the source would store repeats.
	intake    string
	logPrefix string
	progress  copyProgress
}

// makeCopy makes an empty copy, in place of any earlier one. It is in memory, since it
// can be had again, and since publishers refuse to take such a stream for the log.
func makeCopy(ctx context.Context, local *Stream, source *jetstream.StreamInfo) (*streamCopy, error) {
	js, err := local.api()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 4*requestTimeout)
	defer cancel()
	earlier, err := local.lookup(ctx)
	switch {
	case errors.Is(err, ErrNoLog):
	case err != nil:
		return nil, err
	default:
		if err := checkReplaceable(earlier.CachedInfo(), source); err != nil {
			return nil, err
		}
		if err := js.DeleteStream(ctx, local.dictionary.Stream()); err != nil {
			return nil, fmt.Errorf("deleting the earlier copy: %w", err)
		}
	}
	c := &streamCopy{
		local:     local,
		intake:    local.dictionary.Subject("copy." + rand.Text() + "."),
		logPrefix: local.dictionary.Subject("log."),
	}
	made, err := js.CreateStream(ctx, jetstream.StreamConfig{
		Name:             local.dictionary.Stream(),
		Description:      copyDescription,
		Subjects:         []string{c.intake + ">"},
		SubjectTransform: &jetstream.SubjectTransformConfig{Source: c.intake + ">", Destination: c.logPrefix + ">"},
		Storage:          jetstream.MemoryStorage,
		Discard:          jetstream.DiscardNew,
		// With equal sequences, a snapshot's hint of where it begins holds for the copy too.
		FirstSeq: source.State.FirstSeq,
	})
	if err != nil {
		return nil, fmt.Errorf("making the copy, which needs nats-server 2.10 or later: %w", err)
	}
	c.progress = copyProgress{source: streamPosition{created: source.Created}, copy: streamPosition{created: made.CachedInfo().Created}}
	return c, nil
}

// add appends one of the source's messages, unless the copy has it. It does not check
// signatures: mirrors do that.
func (c *streamCopy) add(ctx context.Context, m *message) error {
	isNew, err := c.progress.isNew(m)
	if err != nil || !isNew {
		return err
	}
	js, err := c.local.api()
	if err != nil {
		return err
	}
	// These headers were instructions to the source, such as the publisher's fence.
	maps.DeleteFunc(m.Header, func(name string, _ []string) bool { return strings.HasPrefix(strings.ToLower(name), "nats-") })
	copied := &nats.Msg{Subject: c.intake + strings.TrimPrefix(m.Subject, c.logPrefix), Header: m.Header, Data: m.Data}
	ctx, cancel := context.WithTimeout(ctx, transferTimeout(len(m.Data)))
	defer cancel()
	ack, err := js.PublishMsg(ctx, copied, jetstream.WithRetryAttempts(0))
	if errors.Is(err, jetstream.ErrNoStreamResponse) {
		return fmt.Errorf("%w: it was deleted, or another relay has replaced it", errCopyUnfit)
	}
	if err != nil {
		return fmt.Errorf("appending to the copy: %w", err)
	}
	return c.progress.noteCopied(m, ack.Sequence)
}
