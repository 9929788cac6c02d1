package live

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"

	"github.com/vouch/vouch/internal/bus"
)

// A socket is one connection to a WebSocket server.
type socket struct {
	*dialer
	conn   *websocket.Conn
	report reporter

	alive    context.Context // ends when the connection is given up
	giveUp   context.CancelCauseFunc
	watchdog sync.WaitGroup
	// waitingSince is nil except during a wait for a message. While the feed is busy
	// nothing is read, so no silence and no missing pong is the server's fault.
	waitingSince atomic.Pointer[time.Time]
}

func (s *socket) receive() ([]byte, error) {
	for {
		message, err := s.readMessage()
		switch {
		case errors.Is(err, errTooLarge):
			s.report.drop(1, err)
		case err == nil:
			return message, nil
		case s.alive.Err() != nil:
			return nil, context.Cause(s.alive)
		default:
			return nil, s.explainReadError(err)
		}
	}
}

func (s *socket) readMessage() ([]byte, error) {
	s.waitingSince.Store(new(time.Now()))
	defer s.waitingSince.Store(nil)
	idle := time.AfterFunc(s.IdleTimeout, func() {
		s.giveUp(fmt.Errorf("no message came for %v", s.IdleTimeout))
	})
	defer idle.Stop()

	_, body, err := s.conn.Reader(s.alive)
	if err != nil {
		return nil, err
	}
	message, err := readLimited(body)
	if errors.Is(err, errTooLarge) {
		if _, err := io.Copy(io.Discard, body); err != nil {
			s.report.drop(1, errTooLarge)
			return nil, err
		}
	}
	return message, err
}

func (s *socket) explainReadError(err error) error {
	var closed websocket.CloseError
	switch {
	case errors.As(err, &closed):
		return fmt.Errorf("the server closed it with status %d %q", closed.Code, s.secrets.hide(closed.Reason))
	case errors.Is(err, errHungUp):
		return errHungUp
	}
	return s.secrets.hideInError(err)
}

// pingWhenSilent gives the connection up if one wait for a message outlasts a ping.
func (s *socket) pingWhenSilent() {
	interval := s.PingInterval
	for pause := interval; bus.Sleep(s.alive, pause); {
		pause = interval
		wait := s.waitingSince.Load()
		if wait == nil {
			continue
		}
		if silence := time.Since(*wait); silence < interval {
			pause = interval - silence
			continue
		}
		ctx, cancel := context.WithTimeout(s.alive, interval)
		err := s.conn.Ping(ctx)
		cancel()
		if errors.Is(err, context.DeadlineExceeded) && s.waitingSince.Load() == wait {
			s.giveUp(fmt.Errorf("the server did not answer a ping within %v", interval))
		}
	}
}

func (s *socket) close() {
	s.giveUp(nil)
	_ = s.conn.CloseNow() // fails only if it is closed already
	s.watchdog.Wait()
}
