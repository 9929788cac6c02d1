package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/bus"
)

// A WriteSeries makes writes without waiting for each to be stored before it sends the
// next. They are applied in the order of their starts, each whole and at most once, and
// none is applied unless all before it were. Several may land in one epoch.
//
// Start its writes from one goroutine at a time. A series needs no closing.
type WriteSeries struct {
	client *Client
	sender sender

	mu     sync.Mutex
	window window
	// generation is the one for which the writes in the window are signed.
	generation *generation
	box        *mailbox      // nil while no write is in flight
	shrunk     chan struct{} // signalled when writes leave the window
	failure    error         // what has ended the series, or nil
	lastSave   time.Time     // of the client's latest basis
}

// NewWriteSeries returns a series with no writes yet.
func (c *Client) NewWriteSeries() *WriteSeries {
	s := &WriteSeries{client: c, window: window{timeout: c.config.WriteTimeout}, shrunk: make(chan struct{}, 1)}
	rand.Read(s.sender.id[:])
	return s
}

// Start sends w, and returns when it is time for the next write, or ctx ends. A caller
// that gathers changes meanwhile thus makes larger writes under load.
//
// The function wait returns once w is stored, with an epoch that holds it, or with an error
// as from [Client.Write]. The write goes on if ctx ends. After one write has failed, the
// later ones fail with the same error, and so does Start.
func (s *WriteSeries) Start(ctx context.Context, w Write) (wait func() (epoch uint64, err error), err error) {
	body, err := s.client.encodeWrite(ctx, w)
	if err != nil {
		return nil, err
	}
	write := &seriesWrite{body: body, ended: make(chan struct{})}
	write.header = s.client.newWriteHeader(&s.sender, body)
	if err := s.add(write); err != nil {
		return nil, err
	}
	s.awaitTurn(ctx)
	return func() (uint64, error) {
		<-write.ended
		return write.epoch, write.err
	}, nil
}

func (s *WriteSeries) add(write *seriesWrite) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.followRotation()
	if s.failure != nil {
		return s.failure
	}
	if s.box == nil {
		s.box = s.client.router.open()
		go s.run(s.box)
	}
	s.enter(write)
	s.sendDue()
	return nil
}

// enter numbers and dates a write, and puts it last in the window.
func (s *WriteSeries) enter(write *seriesWrite) {
	s.client.numberWrite(&s.sender, &write.header)
	s.hash(write)
	write.state = unsent
	s.window.add(write, time.Now())
}

// awaitTurn waits until the window has room, and then for the spacing between writes.
func (s *WriteSeries) awaitTurn(ctx context.Context) {
	for {
		s.mu.Lock()
		hasRoom := s.window.hasRoom(s.chunkSize(), time.Now())
		isEmpty := len(s.window.writes) == 0
		next := s.window.nextStart()
		s.mu.Unlock()
		if isEmpty {
			return
		}
		if hasRoom {
			bus.Sleep(ctx, time.Until(next))
			return
		}
		select {
		case <-s.shrunk:
		case <-ctx.Done():
			return
		}
	}
}

func (s *WriteSeries) chunkSize() int {
	return events.ChunkSize(s.client.router.link.MaxPayload(context.Background()))
}

// run takes in acknowledgements and sends writes again, for as long as any is in flight.
func (s *WriteSeries) run(box *mailbox) {
	defer box.close()
	for {
		wakeAt, lifetime, goesOn := s.step()
		if !goesOn {
			return
		}
		box.wait(lifetime, wakeAt)
	}
}

func (s *WriteSeries) step() (wakeAt time.Time, lifetime context.Context, goesOn bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.followRotation()
	lifetime = s.generation.lifetime
	// One message at a time, so that a flood of false ones cannot put off the time-out.
	message, arrived := s.box.takeOne()
	if arrived {
		s.takeAck(message)
	}
	if len(s.window.writes) > 0 {
		s.checkTime()
	}
	s.sendDue()
	switch {
	case len(s.window.writes) == 0:
		s.box = nil
		return time.Time{}, lifetime, false
	case arrived:
		return time.Now(), lifetime, true
	}
	return s.window.wakeAt(), lifetime, true
}

func (s *WriteSeries) checkTime() {
	err := s.window.timePassed(time.Now())
	if errors.Is(err, errNoProgress) {
		err = s.explainSilence()
	}
	if err != nil {
		s.fail(fmt.Errorf("%w: %w", ErrOutcomeUnknown, err))
	}
}

func (s *WriteSeries) explainSilence() error {
	if root := s.client.Root(); root != nil {
		if expired := root.Newest().CheckFresh(s.client.config.Now()); expired != nil {
			return delegationExpired(expired)
		}
	}
	return s.client.router.noReplyError("no publisher")
}

func (s *WriteSeries) sendDue() {
	chunkSize := s.chunkSize()
	for _, part := range s.window.takeDue(chunkSize, time.Now()) {
		err := s.box.send(s.generation.dictionary.Subject(events.SubjectWrite), s.generation.dictionary.SealWritePart(&part, s.client.writer))
		// If the limit has just been lowered, the part is cut smaller when it is sent again.
		if err != nil && s.chunkSize() >= chunkSize {
			s.fail(fmt.Errorf("%w: %w", ErrOutcomeUnknown, err))
			return
		}
	}
}

func (s *WriteSeries) takeAck(message []byte) {
	ack, err := s.generation.dictionary.OpenAck(message)
	if err != nil {
		return // Anyone may have sent it, so it says nothing.
	}
	if root := s.client.root; root != nil && !root.isLive(s.generation) {
		return // So may a thief. The write is sent again, which also asks for a later delegation.
	}
	found := s.window.acknowledged(ack, time.Now())
	if found.unknown {
		s.fail(fmt.Errorf("%w: %s", ErrOutcomeUnknown, ack.Reason))
		return
	}
	if found.stored == 0 && !found.failed {
		return
	}
	if err := s.advanceBasis(ack); err != nil {
		s.fail(fmt.Errorf("%w: %w", ErrOutcomeUnknown, err))
		return
	}
	for _, write := range s.window.removeStored(found.stored, time.Now()) {
		write.epoch = ack.Epoch
		close(write.ended)
	}
	s.signalShrunk()
	switch {
	case !found.failed:
	case expiredInTransit(ack, s.window.writes[0].header.Deadline, s.client.config.Now()):
		// None of them can be applied as it was signed, so each is signed again.
		for _, write := range s.window.removeAll() {
			s.enter(write)
		}
	default:
		s.fail(errorFromAck(ack))
	}
}

// advanceBasis makes the client read no epoch before the acknowledgement's. The client's
// file is brought up to date once a second, and by [Client.Close].
func (s *WriteSeries) advanceBasis(ack *events.Ack) error {
	basis, err := s.generation.dictionary.OpenBasis(ack.Basis)
	if err != nil {
		return err
	}
	if time.Since(s.lastSave) < time.Second {
		return s.generation.latest.advance(&basis)
	}
	s.lastSave = time.Now()
	return s.generation.latest.remember(&basis)
}

// fail ends the series, and every write in flight, with err.
func (s *WriteSeries) fail(err error) {
	s.failure = err
	for _, write := range s.window.removeAll() {
		write.err = err
		close(write.ended)
	}
	s.signalShrunk()
}

func (s *WriteSeries) signalShrunk() {
	select {
	case s.shrunk <- struct{}{}:
	default:
	}
}
