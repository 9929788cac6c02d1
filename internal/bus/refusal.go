package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// IsLoginError reports whether an error is the broker's refusal of a user's credentials.
func IsLoginError(err error) bool {
	return errors.Is(err, nats.ErrAuthorization) || errors.Is(err, nats.ErrAuthExpired) ||
		errors.Is(err, nats.ErrAuthRevoked) || errors.Is(err, nats.ErrAccountAuthExpired)
}

// Refusal returns an error if the last thing that went wrong on a connection is that
// the broker refused its credentials, or a subscription that vouch needs. To everything
// else on the connection, both look like a broker that does not answer.
func Refusal(conn *nats.Conn) error {
	err := conn.LastError()
	if IsLoginError(err) {
		return fmt.Errorf("the broker refuses the credentials (%w); check the user and password, token or key", err)
	}
	if denied := parseDenial(err, conn.Opts.InboxPrefix); denied != nil {
		return denied
	}
	return nil
}

// A denial is the broker's refusal of a subscription that vouch needs.
type denial struct {
	subject, queue string
	isInbox        bool
}

func (d *denial) Error() string {
	if d.isInbox {
		return "the broker does not let this user subscribe to its inbox; set nats.Options.InboxPrefix to a prefix that the user may subscribe to"
	}
	return fmt.Sprintf("the broker does not let this user subscribe to %s; allow that in the user's permissions", d.subject)
}

var deniedSubscription = regexp.MustCompile(`Subscription to "(\S+)"(?: using queue "(\S+)")?`)

// parseDenial returns nil for any other error. It also does for a subscription that
// vouch can do without, such as those that let "nats micro" find a mirror.
func parseDenial(err error, inboxPrefix string) *denial {
	if !errors.Is(err, nats.ErrPermissionViolation) {
		return nil
	}
	match := deniedSubscription.FindStringSubmatch(err.Error())
	if match == nil {
		return nil
	}
	d := &denial{subject: match[1], queue: match[2]}
	d.isInbox = strings.HasPrefix(d.subject, cmp.Or(inboxPrefix, "_INBOX")+".")
	if !d.isInbox && !strings.HasPrefix(d.subject, subjectPrefix) {
		return nil
	}
	return d
}

// isLifted subscribes for a moment, to see whether the broker still denies it.
func (d *denial) isLifted(conn *nats.Conn) bool {
	before := conn.LastError()
	sub, err := conn.QueueSubscribeSync(d.subject, d.queue)
	if err != nil {
		return false
	}
	defer func() { _ = sub.Unsubscribe() }()
	if conn.FlushTimeout(flushTimeout) != nil {
		return false
	}
	// Each denial is a new error value, so the same value means that there was none.
	return conn.LastError() == before //nolint:errorlint // identity is the point
}

// A denialWatch remembers the first denial on a connection.
type denialWatch struct {
	conn     *nats.Conn
	previous nats.ErrHandler
	denied   atomic.Pointer[denial]
}

// watchDenials puts itself in front of the connection's error handler, until stop is called.
func watchDenials(conn *nats.Conn) *denialWatch {
	w := &denialWatch{conn: conn, previous: conn.ErrorHandler()}
	conn.SetErrorHandler(w.handle)
	w.note(conn.LastError())
	return w
}

func (w *denialWatch) handle(conn *nats.Conn, sub *nats.Subscription, err error) {
	// Serve reports denials itself, and its retests would fill the log.
	if !w.note(err) && w.previous != nil {
		w.previous(conn, sub, err)
	}
}

// note reports whether err is a denial.
func (w *denialWatch) note(err error) bool {
	denied := parseDenial(err, w.conn.Opts.InboxPrefix)
	w.denied.CompareAndSwap(nil, denied)
	return denied != nil
}

func (w *denialWatch) first() *denial { return w.denied.Load() }

func (w *denialWatch) stop() { w.conn.SetErrorHandler(w.previous) }

// AdviseOnSilence adds advice to the error of a JetStream request that got no answer.
// That is all that a client sees of a server whose disk is full, or has been.
func AdviseOnSilence(err error) error {
	for _, silence := range []error{context.DeadlineExceeded, nats.ErrTimeout, nats.ErrNoResponders, jetstream.ErrNoStreamResponse, jetstream.ErrJetStreamNotEnabled} {
		if errors.Is(err, silence) {
			return fmt.Errorf("%w; if this lasts, check the broker's disk: once it has been full, a nats-server needs room and a restart (vouch's own broker restarts by itself)", err)
		}
	}
	return err
}
