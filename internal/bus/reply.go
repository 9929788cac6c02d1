package bus

import (
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
)

const (
	// subjectPrefix starts all of vouch's own subjects.
	subjectPrefix   = "vouch."
	maxReplySubject = 512
)

// IsSafeReplySubject reports whether it is safe to publish to a request's reply subject.
// The broker does not check it against the sender's permissions, so it may name
// the log or an API; and a very long one costs the responder its connection.
func IsSafeReplySubject(reply string) bool {
	return reply != "" && len(reply) <= maxReplySubject && !strings.HasPrefix(reply, subjectPrefix) && !strings.HasPrefix(reply, "$")
}

// CheckInbox returns an error if mirrors and publishers would drop a connection's
// requests, because they take its reply subjects for unsafe.
func CheckInbox(conn *nats.Conn) error {
	if IsSafeReplySubject(conn.NewInbox()) {
		return nil
	}
	return fmt.Errorf("mirrors and publishers send no reply to a subject that starts with %q or \"$\", or is over %d bytes; choose another nats.Options.InboxPrefix, such as _INBOX.myname",
		subjectPrefix, maxReplySubject)
}
