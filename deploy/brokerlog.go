package deploy

import (
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
)

// brokerLog stands in for the server's logger, which would exit the process. It
// also notes trouble with the store, which the server reports in no other way.
type brokerLog struct {
	*slog.Logger
	fatal chan error

	writeFailed  atomic.Bool
	limitReached atomic.Bool
}

func newBrokerLog(logger *slog.Logger) *brokerLog {
	return &brokerLog{Logger: logger, fatal: make(chan error, 1)}
}

func (l *brokerLog) Noticef(format string, v ...any) { l.Debugf(format, v...) }
func (l *brokerLog) Tracef(string, ...any)           {}
func (l *brokerLog) Debugf(format string, v ...any)  { l.Debug("broker: " + fmt.Sprintf(format, v...)) }

func (l *brokerLog) Warnf(format string, v ...any) {
	l.noteStoreTrouble(format)
	l.Warn("broker: " + fmt.Sprintf(format, v...))
}

func (l *brokerLog) Errorf(format string, v ...any) {
	l.noteStoreTrouble(format)
	l.Error("broker: " + fmt.Sprintf(format, v...))
}

func (l *brokerLog) Fatalf(format string, v ...any) {
	select {
	case l.fatal <- fmt.Errorf(format, v...):
	default:
		l.Errorf(format, v...)
	}
}

// noteStoreTrouble looks at a message's format alone. The values may come from a
// client, which must not be able to cause a restart.
func (l *brokerLog) noteStoreTrouble(format string) {
	format = strings.ToLower(format)
	switch {
	case strings.Contains(format, "critical write error"), strings.Contains(format, "will be disabled"):
		l.writeFailed.Store(true)
	case strings.Contains(format, "resource limits exceeded for server"):
		l.limitReached.Store(true)
	}
}
