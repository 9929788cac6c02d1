package eventlog

import (
	"strings"
	"time"
)

// This file holds a consumer's decisions. It does no I/O.

// A pullWindow is how many bytes one pull may bring.
//
// All else on the connection queues behind those bytes, and a connection is dropped
// when a ping or a write takes about ten seconds. So the window starts at one part,
// which takes four seconds at 1 Mbit/s, and grows only while pulls are quick. It
// stops at four parts, well below a broker's max_pending, and below the eight
// payloads that the NATS library accepts in a WebSocket frame.
type pullWindow struct {
	bytes   int
	onePart int
}

func newPullWindow(chunkSize int) pullWindow {
	const framing = 1024 // The broker counts a message's subjects and headers too.
	return pullWindow{bytes: chunkSize + framing, onePart: chunkSize + framing}
}

// after returns the window for the next pull, given how long this one took to fill.
func (w pullWindow) after(took time.Duration) pullWindow {
	const quick, slow, maxParts = time.Second, 3 * time.Second, 4
	switch {
	case took < quick:
		w.bytes = min(2*w.bytes, maxParts*w.onePart)
	case took > slow:
		w.bytes = w.onePart
	}
	return w
}

// A pullStatus is what a status message from the broker says of a pull.
type pullStatus int

const (
	pullFailed pullStatus = iota
	// pullAlive is a heartbeat.
	pullAlive
	// pullFilled means that the next message does not fit in what is left of the window.
	pullFilled
	// pullExpired means that the pull has waited for as long as it was allowed to.
	pullExpired
)

func classifyPullStatus(code, description string) pullStatus {
	switch {
	case code == "100":
		return pullAlive
	case code == "408":
		return pullExpired
	case code == "409" && strings.EqualFold(description, "Message Size Exceeds MaxBytes"):
		return pullFilled
	}
	return pullFailed
}
