package mirror

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/past"
	"github.com/vouch/vouch/mirror/internal/archive"
)

// AllHistory, as [Config.History], keeps the past for ever.
const AllHistory time.Duration = math.MaxInt64

func (c *Config) checkHistory() error {
	switch {
	case c.History < 0:
		return errors.New("mirror.Config.History is negative")
	case c.History > 0 && c.HistoryDir == "":
		return errors.New("a mirror that keeps history needs a folder for it")
	}
	return nil
}

// newArchive returns nil for a mirror that keeps no history.
func (m *generation) newArchive() *archive.Archive {
	c := &m.config
	if c.History == 0 {
		return nil
	}
	keep := c.History
	if keep == AllHistory {
		keep = 0
	}
	return archive.New(archive.Config{
		Dir:        c.HistoryDir,
		Keep:       keep,
		Dictionary: m.dictionary,
		Stream:     m.stream,
		AskMirrors: m.askMirrors,
		Logger:     c.Logger,
		Metrics:    m.metricsFactory(),
		Now:        c.Now,
	})
}

// record hands a new state to the archive, if there is one.
func (m *generation) record(before, after *eventlog.State, record *events.Record) {
	if m.archive != nil {
		m.archive.Add(before, after, record)
	}
}

func (m *generation) receiveHistoryRequest(message []byte, limit int, send func([]byte)) {
	respond := func(reply *events.Reply) {
		reply.Mirror = m.config.Name
		send(reply.Encode())
	}
	request, err := past.ParseRequest(message)
	if err != nil {
		m.metrics.queries[events.Invalid].Inc()
		respond(&events.Reply{Status: events.Invalid, Reason: err.Error()})
		return
	}
	m.submitToArchive(request, limit, respond)
}

func (m *generation) submitToArchive(request *past.Request, limit int, respond func(*events.Reply)) {
	if m.archive == nil {
		respond(&events.Reply{Status: events.Gone, Reason: "it keeps no history; mirror.Config.History turns that on"})
		return
	}
	m.archive.Submit(request, limit, respond)
}

// askMirrors returns the first answers that other mirrors give to a request, unchecked. A
// broker may not let a mirror ask, and there are then none.
func (m *generation) askMirrors(ctx context.Context, request *past.Request) (answers [][]byte) {
	const patience, maxAnswers = 250 * time.Millisecond, 16
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	conn := m.link.Conn()
	replies, err := conn.SubscribeSync(conn.NewInbox())
	if err != nil {
		return nil
	}
	defer func() { _ = replies.Unsubscribe() }() // fails only if it has ended anyway
	if conn.PublishRequest(m.dictionary.Subject(events.SubjectQueryAll), replies.Subject, request.Encode()) != nil {
		return nil
	}
	for len(answers) < maxAnswers {
		message, err := replies.NextMsgWithContext(ctx)
		if err != nil {
			break
		}
		if reply, err := events.ParseReply(message.Data); err == nil && reply.Status == events.Answered && len(reply.Answer) > 0 {
			answers = append(answers, reply.Answer)
		}
	}
	return answers
}
