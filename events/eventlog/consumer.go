package eventlog

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

const (
	// consumerLife is how long the broker keeps the consumer of a reader that has died.
	consumerLife = 10 * time.Second

	maxPullMessages = 256
	pullLife        = 3 * time.Second
	pullHeartbeat   = 750 * time.Millisecond
	// silenceLimit is how long one message may take to arrive.
	silenceLimit = 15 * time.Second
)

var (
	errLostPlace    = errors.New("messages were lost on their way from the broker")
	errBrokerSilent = errors.New("the broker has been silent for seconds")
)

// A consumer is a [messageReader] on a JetStream pull consumer, with one pull under
// way at a time. It does its own pulling for two reasons. The library's ordered
// consumer resumes at its old place in a stream that was made again. And its pulls
// fail when a heartbeat is late, as it is behind a large message on a slow link.
type consumer struct {
	stream     *Stream
	conn       *nats.Conn
	reconnects uint64 // of conn when the consumer was made
	config     jetstream.ConsumerConfig

	// Each request has a reply subject of its own below inbox, so that a late reply
	// to an earlier request can be told apart.
	inbox        string
	requests     int
	subscription *nats.Subscription
	arrivals     chan *nats.Msg
	idle         *time.Timer

	window    pullWindow
	pull      pull
	lastHeard time.Time
	delivered uint64 // messages so far
	pending   uint64 // messages known to be waiting
}

// A pull is one request for messages.
type pull struct {
	reply    string
	sent     time.Time
	left     int // the messages that it may still bring; 0 once it has ended
	received int
	// blocked says that the pull ended because the next message alone exceeds the window.
	blocked bool
}

func (s *Stream) openConsumer(ctx context.Context, info *jetstream.StreamInfo, filter string, start uint64) (*consumer, error) {
	js, err := s.api()
	if err != nil {
		return nil, err
	}
	config := jetstream.ConsumerConfig{
		FilterSubject:     filter,
		AckPolicy:         jetstream.AckNonePolicy,
		DeliverPolicy:     jetstream.DeliverLastPolicy,
		InactiveThreshold: consumerLife,
		MemoryStorage:     true,
		Replicas:          1,
	}
	if start != lastMessage {
		config.DeliverPolicy = jetstream.DeliverByStartSequencePolicy
		config.OptStartSeq = start
	}
	if limit := info.Config.ConsumerLimits.InactiveThreshold; limit > 0 {
		config.InactiveThreshold = min(consumerLife, limit)
	}
	conn := js.Conn()
	c := &consumer{
		stream:     s,
		conn:       conn,
		reconnects: conn.Stats().Reconnects,
		inbox:      conn.NewInbox(),
		arrivals:   make(chan *nats.Msg, 2*maxPullMessages),
		idle:       time.NewTimer(idleWait),
		window:     newPullWindow(events.ChunkSize(conn.MaxPayload())),
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	made, err := js.CreateOrUpdateConsumer(ctx, s.dictionary.Stream(), config)
	if err != nil {
		return nil, err
	}
	c.config = made.CachedInfo().Config
	c.config.Name = made.CachedInfo().Name
	c.pending = made.CachedInfo().NumPending
	c.subscription, err = conn.ChanSubscribe(c.inbox+".*", c.arrivals)
	return c, err
}

func (c *consumer) caughtUp() bool { return c.pending == 0 }

// close has the broker drop the consumer within about a second. A reader may not
// delete consumers, as that permission would reach those of other readers. So it
// shortens the consumer's life instead, by the call that made it.
func (c *consumer) close() {
	// These calls fail only on a broken connection, and then consumerLife applies.
	_ = c.subscription.Unsubscribe()
	if !c.isConnected() {
		return
	}
	config := c.config
	config.InactiveThreshold = time.Millisecond
	subject := c.stream.apiSubject("CONSUMER.CREATE") + "." + config.Name
	if config.FilterSubject != "" {
		subject += "." + config.FilterSubject
	}
	_, _ = c.send(subject, map[string]any{"stream_name": c.stream.dictionary.Stream(), "config": config, "action": "update"})
}

// isConnected reports whether the connection has held since the consumer was made.
func (c *consumer) isConnected() bool {
	return c.conn.IsConnected() && c.conn.Stats().Reconnects == c.reconnects
}

// send makes a request without waiting, and returns the subject of its replies.
func (c *consumer) send(subject string, request any) (reply string, err error) {
	data, err := json.Marshal(request)
	if err != nil {
		return "", err
	}
	c.requests++
	reply = c.inbox + "." + strconv.Itoa(c.requests)
	return reply, c.conn.PublishRequest(subject, reply, data)
}

func (c *consumer) startPull() error {
	request := struct {
		Batch     int           `json:"batch"`
		MaxBytes  int           `json:"max_bytes,omitempty"`
		Expires   time.Duration `json:"expires"`
		Heartbeat time.Duration `json:"idle_heartbeat"`
	}{maxPullMessages, c.window.bytes, pullLife, pullHeartbeat}
	if limit := c.config.MaxRequestBatch; limit > 0 {
		request.Batch = min(request.Batch, limit)
	}
	if c.pull.blocked {
		request.Batch = 1
		request.MaxBytes = 0
	}
	reply, err := c.send(c.stream.apiSubject("CONSUMER.MSG.NEXT")+"."+c.config.Name, request)
	c.pull = pull{reply: reply, sent: time.Now(), left: request.Batch}
	c.lastHeard = c.pull.sent
	return err
}

func (c *consumer) next(ctx context.Context) (*message, error) {
	if c.pull.left == 0 {
		if err := c.startPull(); err != nil {
			return nil, err
		}
	}
	arrival, err := c.receive(ctx)
	if arrival == nil && err == nil && time.Since(c.lastHeard) > 2*pullHeartbeat {
		arrival, err = c.outwaitSilence(ctx)
	}
	switch {
	case arrival == nil || err != nil:
		return nil, err
	case isStreamMessage(arrival):
		return c.takeMessage(arrival)
	case arrival.Subject == c.pull.reply:
		return nil, c.takeStatus(arrival)
	}
	return nil, nil // It is a late reply to an earlier request.
}

// isStreamMessage tells the stream's messages from the broker's own, which have no
// reply subject. Headers would not do, as whoever appends junk chooses them.
func isStreamMessage(arrival *nats.Msg) bool { return arrival.Reply != "" }

// receive returns the next arrival, or nil after idleWait.
func (c *consumer) receive(ctx context.Context) (*nats.Msg, error) {
	c.idle.Reset(idleWait)
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case arrival := <-c.arrivals:
		return arrival, nil
	case <-c.idle.C:
	}
	if !c.isConnected() {
		return nil, errLostPlace
	}
	return nil, nil
}

// outwaitSilence finds out why the pull's heartbeats have stopped, and returns the
// pull's next arrival. Either the consumer is gone, or a large message is crossing a
// slow link. To tell which, it asks JetStream for something small: the reply queues
// behind whatever is on its way, so a reply that comes first shows that nothing was.
func (c *consumer) outwaitSilence(ctx context.Context) (*nats.Msg, error) {
	began := time.Now()
	var asked time.Time
	probes := make(map[string]bool)
	for time.Since(began) < silenceLimit {
		if time.Since(asked) > requestTimeout { // A cluster drops requests during an election.
			reply, err := c.send(c.stream.apiSubject("STREAM.INFO"), struct{}{})
			if err != nil {
				return nil, err
			}
			probes[reply] = true
			asked = time.Now()
		}
		arrival, err := c.receive(ctx)
		switch {
		case err != nil:
			return nil, err
		case arrival == nil:
		case isStreamMessage(arrival):
			return arrival, nil
		case arrival.Subject != c.pull.reply && !probes[arrival.Subject]:
		case time.Since(began) > requestTimeout:
			// No message explains the wait. A standby must not blame the leader for it.
			return nil, errBrokerSilent
		case probes[arrival.Subject]:
			return nil, errLostPlace
		default:
			return arrival, nil
		}
	}
	return nil, errBrokerSilent
}

func (c *consumer) takeMessage(arrival *nats.Msg) (*message, error) {
	c.delivered++
	meta, err := arrival.Metadata()
	if err != nil || meta.Sequence.Consumer != c.delivered {
		return nil, errLostPlace
	}
	c.lastHeard = time.Now()
	c.pending = meta.NumPending
	c.pull.left = max(c.pull.left-1, 0)
	c.pull.received++
	return &message{Sequence: meta.Sequence.Stream, Subject: arrival.Subject, Header: arrival.Header, Data: arrival.Data}, nil
}

// takeStatus takes in what the broker says of the pull that is under way.
func (c *consumer) takeStatus(arrival *nats.Msg) error {
	c.lastHeard = time.Now()
	code := arrival.Header.Get("Status")
	description := arrival.Header.Get("Description")
	switch classifyPullStatus(code, description) {
	case pullAlive:
		return nil
	case pullFilled:
		c.pull.blocked = c.pull.received == 0
		c.window = c.window.after(time.Since(c.pull.sent))
	case pullExpired:
		if c.pull.received == 0 && c.pending > 0 {
			return errLostPlace // What was waiting has been purged.
		}
	case pullFailed:
		return fmt.Errorf("reading the stream: the broker says %.3q %.100q", code, description)
	}
	c.pull.left = 0
	return nil
}
