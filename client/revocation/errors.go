package revocation

import (
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/client"
)

// Verdicts of a [Checker]. Each rests on a verified answer.
var (
	// ErrRevoked says that the issuer's list names the certificate, if only as on hold.
	ErrRevoked = errors.New("revoked")
	// ErrNotCovered says that the dictionary holds no list that covers the certificate.
	ErrNotCovered = errors.New("not covered")
	// ErrListExpired says that the issuer's list does not name the certificate, but is out of date.
	ErrListExpired = errors.New("list expired")
)

// ErrOlder says that a list was refused because the dictionary holds a newer one.
var ErrOlder = errors.New("older than the list held")

// A refusal matches client.ErrInvalid without repeating its words.
type refusal struct{ error }

func (r refusal) Unwrap() []error { return []error{r.error, client.ErrInvalid} }

func refusef(format string, v ...any) error { return refusal{fmt.Errorf(format, v...)} }

func now(clock func() time.Time) time.Time {
	if clock == nil {
		return time.Now()
	}
	return clock()
}

func date(t time.Time) string { return t.UTC().Format(time.RFC3339) }
