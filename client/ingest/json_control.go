package ingest

import (
	"slices"
	"strings"
)

// Most heartbeats and acknowledgements are known by lacking the key or the value.
// But some name an instrument, and would replace its tick where the value is the
// whole row. Those are known by what they call themselves.

// namesKind reports whether a member of this name says what kind of message it is in.
func namesKind(name string) bool {
	switch strings.ToLower(name) {
	case "type", "event", "channel", "method", "op", "action", "feed", "topic",
		"t", "e", "ev", "msg_type", "msgtype", "message_type", "messagetype":
		return true
	}
	return false
}

// isControlWord reports whether a kind of message is about the connection.
func isControlWord(kind string) bool {
	switch kind = strings.ToLower(kind); kind {
	case "heartbeat", "heartbeats", "hb", "ping", "pong", "keepalive", "keep-alive",
		"ack", "welcome", "hello", "connected", "error",
		"subscribe", "subscribed", "unsubscribe", "unsubscribed", "subscriptions", "subscriptionstatus":
		return true
	}
	return strings.HasSuffix(kind, ":subscription_succeeded")
}

// callsItselfControl reports whether a message says that it is a heartbeat,
// an acknowledgement or an error.
func callsItselfControl(n node) bool {
	return slices.ContainsFunc(n.members, func(m member) bool {
		return m.value.isString() && namesKind(m.name) && isControlWord(strings.Trim(string(m.value), `"`))
	})
}

// isControl reports whether a message is to be skipped whatever fields it has.
func isControl(n node, o *Options, onConnection bool) bool {
	if n.value.isArray() {
		return n.child("1") == `"hb"` && n.child("2") == ""
	}
	if o.Value != "" || !callsItselfControl(n) {
		return false
	}
	// Rows with an id are seldom ticks, and may well be a record of pings or errors.
	// On a connection, though, it is the greeting that has an id.
	keyName := ""
	if len(o.Key) > 0 {
		keyName = o.Key[0]
	} else if i := slices.IndexFunc(n.members, func(m member) bool { return isKeyName(m.name) }); i >= 0 && !onConnection {
		keyName = n.members[i].name
	}
	_, hasKey := n.spelling(keyName, true)
	keyedByID := hasKey && isKeyName(keyName) && !isSymbolName(keyName)
	return !keyedByID
}
