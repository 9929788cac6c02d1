package roots

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/vouch/vouch/events"
)

// Requests and replies share their subjects with msgpack messages, which never begin with
// the byte 0xc1. The last byte is the format's version.
const (
	requestPrefix    = "\xc1d\x01"
	retirementPrefix = "\xc1r\x01"
	replyPrefix      = "\xc1D\x01"
)

// RequestLife is how long a mirror holds a request for which it has no delegation yet.
const RequestLife = time.Minute

// Request returns a message that asks for the delegations after the given number. Whoever
// has none stays silent.
func Request(after uint64) []byte { return binary.BigEndian.AppendUint64([]byte(requestPrefix), after) }

// ParseRequest reads what [Request] returns.
func ParseRequest(message []byte) (after uint64, ok bool) {
	number, ok := bytes.CutPrefix(message, []byte(requestPrefix))
	if !ok || len(number) != 8 {
		return 0, false
	}
	return binary.BigEndian.Uint64(number), true
}

// Reply returns as many of the delegations after the given number as fit in one message.
// It returns nil if there are none, or if root is nil.
func Reply(root *events.Root, after uint64, maxMessage int64) []byte {
	if root == nil {
		return nil
	}
	delegations := events.FitDelegations(root.After(after), maxMessage)
	if len(delegations) == 0 {
		return nil
	}
	return append([]byte(replyPrefix), events.EncodeDelegations(delegations)...)
}

// ParseReply reads what [Reply] returns. The delegations are not checked.
func ParseReply(message []byte) (delegations [][]byte, ok bool) {
	data, ok := bytes.CutPrefix(message, []byte(replyPrefix))
	if !ok {
		return nil, false
	}
	return events.DecodeDelegations(data), true
}

// RetirementRequest returns a message that asks for the retirement of the generation with
// the given id. The reply is that message of the log, or silence.
func RetirementRequest(id [32]byte) []byte { return append([]byte(retirementPrefix), id[:]...) }

// ParseRetirementRequest reads what [RetirementRequest] returns.
func ParseRetirementRequest(message []byte) (id [32]byte, ok bool) {
	rest, ok := bytes.CutPrefix(message, []byte(retirementPrefix))
	if !ok || len(rest) != len(id) {
		return id, false
	}
	return [32]byte(rest), true
}
