package eventlog

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// openStream makes the stream if it was deleted, sets what the retention asks for,
// and notes where the stream ends.
func (a *Appender) openStream(ctx context.Context) (*streamState, error) {
	js, err := a.stream.api()
	if err != nil {
		return nil, err
	}
	handle, err := a.stream.lookup(ctx)
	switch {
	case errors.Is(err, ErrNoLog):
		handle, err = a.createStream(ctx, js)
	case err == nil:
		handle, err = a.applyRetention(ctx, js, handle)
	}
	if err != nil {
		return nil, fmt.Errorf("setting up the stream: %w", err)
	}
	info := handle.CachedInfo()
	known := &streamState{js: js, handle: handle, last: info.State.LastSeq}
	known.update(info)
	return known, nil
}

// accept returns nil if a stream that was found on conn is the dictionary's log, and
// fit to append to. It then records in the journal where the stream is.
func (a *Appender) accept(conn *nats.Conn, info *jetstream.StreamInfo) error {
	home, err := a.journal.home()
	if err != nil {
		return err
	}
	route := a.stream.route(conn)
	if !conn.IsConnected() {
		return nats.ErrDisconnected // The server's domain is known only while connected.
	}
	if err := home.checkMayUse(route, info.Created); err != nil {
		return err
	}
	if err := checkAppendable(&info.Config, a.signer.Dictionary, a.retention); err != nil {
		return err
	}
	if home.prefix == route.prefix && home.created.Equal(info.Created) {
		return nil
	}
	return a.journal.setHome(streamHome{prefix: route.prefix, created: info.Created})
}

// createStream makes the stream, unless there is reason to think that it is elsewhere.
func (a *Appender) createStream(ctx context.Context, js jetstream.JetStream) (jetstream.Stream, error) {
	home, err := a.journal.home()
	if err != nil {
		return nil, err
	}
	if err := home.checkMayCreate(a.stream.route(js.Conn()), a.head.Epoch == 0); err != nil {
		return nil, err
	}
	if err := a.checkNoStreamListens(ctx, js.Conn()); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*requestTimeout)
	defer cancel()
	handle, err := js.CreateStream(ctx, jetstream.StreamConfig{
		Name:     a.signer.Stream(),
		Subjects: logSubjects(a.signer.Dictionary),
		Storage:  jetstream.FileStorage,
		Discard:  jetstream.DiscardNew,
		Replicas: a.retention.Replicas,
		MaxBytes: a.retention.MaxBytes,
	})
	if err != nil {
		return nil, err
	}
	return handle, a.accept(js.Conn(), handle.CachedInfo())
}

// checkNoStreamListens publishes on the log's subject a message that any stream must
// refuse. Unlike JetStream's API, that subject crosses a leaf node's link, so a
// refusal shows that a stream in another domain takes the log.
func (a *Appender) checkNoStreamListens(ctx context.Context, conn *nats.Conn) error {
	probe := nats.NewMsg(a.signer.Subject(events.SubjectEpoch))
	probe.Header.Set(jetstream.ExpectedStreamHeader, "no.stream.has.this.name") // Names have no dots.
	request, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	reply, err := conn.RequestMsgWithContext(request, probe)
	// A plain subscriber to the subject turns "no responders" into silence.
	isSilence := errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil && conn.IsConnected()
	if errors.Is(err, nats.ErrNoResponders) || isSilence {
		return nil
	}
	if err != nil {
		return err
	}
	var ack jetstream.PubAck
	if json.Unmarshal(reply.Data, &ack) != nil || ack.Stream == "" {
		return nil // No stream sent this.
	}
	if ack.Stream != a.signer.Stream() {
		return fmt.Errorf("the stream %.64q takes the subject %s, which belongs to the log; change that stream's subjects", ack.Stream, probe.Subject)
	}
	return fmt.Errorf("the stream %s exists, but not in %s, which this connection reaches; set eventlog.JetStreamOptions.Domain to the domain that holds it",
		ack.Stream, describePrefix(a.stream.route(conn).prefix))
}

// applyRetention gives the stream the replicas and the byte limit that were asked for.
func (a *Appender) applyRetention(ctx context.Context, js jetstream.JetStream, handle jetstream.Stream) (jetstream.Stream, error) {
	config := handle.CachedInfo().Config
	replicas := cmp.Or(a.retention.Replicas, config.Replicas)
	maxBytes := cmp.Or(a.retention.MaxBytes, config.MaxBytes)
	if replicas == config.Replicas && maxBytes == config.MaxBytes {
		return handle, nil
	}
	config.Replicas = replicas
	config.MaxBytes = maxBytes
	config.Discard = jetstream.DiscardNew // Otherwise the byte limit would drop the oldest messages.
	ctx, cancel := context.WithTimeout(ctx, 2*requestTimeout)
	defer cancel()
	return js.UpdateStream(ctx, config)
}
