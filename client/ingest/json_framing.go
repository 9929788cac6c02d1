package ingest

import (
	"encoding/json"
	"regexp"
	"strings"
)

// A framing is what surrounds the JSON texts of an input.
type framing int

const (
	notJSON  framing = iota
	bareJSON         // JSON Lines, arrays and documents
	// serverSentEvents have their JSON on lines that start with "data:".
	serverSentEvents
	// labelledLines are a recorder's log: each message follows a time or an arrow.
	labelledLines
)

const longestLabel = 200

var (
	eventField = regexp.MustCompile(`^(data|event|id|retry)?:`)
	eventJSON  = regexp.MustCompile(`^data: *[{\[]`)
	// A label ends in a space or colon, or is a number alone, as Socket.IO sends.
	lineLabel = regexp.MustCompile(`^([^{\[",;|\t]*[ :]|\d+)[{\[]`)
)

// findFraming looks at the start of the input, and consumes none of it.
func findFraming(in *text, o *Options) framing {
	tableIsMeant := o.NoHeader || o.Separator != ""
	switch {
	case startsJSON(in, tableIsMeant):
		return bareJSON
	case tableIsMeant:
		return notJSON
	case startsEvents(in):
		return serverSentEvents
	case startsLabelledLines(in):
		return labelledLines
	}
	return notJSON
}

// startsJSON allows for tables that start like "[Date]" or with a GUID in braces.
func startsJSON(in *text, tableIsMeant bool) bool {
	first, next := in.peekPast(0)
	if first != '{' && first != '[' {
		return startsWithHeartbeat(in, tableIsMeant)
	}
	second, _ := in.peekPast(next)
	if !tableIsMeant {
		return first == '{' || !inWord(second)
	}
	if first == '{' {
		return second == '"'
	}
	if second == '{' || second == '[' || second == '"' {
		return true
	}
	line, _ := in.peekLine(0)
	return strings.Contains(line, ",") && json.Valid([]byte(line))
}

// startsWithHeartbeat reports whether JSON follows a first line such as "pong".
func startsWithHeartbeat(in *text, tableIsMeant bool) bool {
	line, next := in.peekLine(0)
	if tableIsMeant || !isControlWord(line) {
		return false
	}
	first, _ := in.peekPast(next)
	return first == '{' || first == '['
}

// startsEvents reports whether the input has only the fields of server-sent events
// up to its first JSON.
func startsEvents(in *text) bool {
	for offset := 0; ; {
		line, next := in.peekLine(offset)
		if !eventField.MatchString(line) {
			return false
		}
		if eventJSON.MatchString(line) {
			return true
		}
		offset = next
	}
}

// startsLabelledLines reports whether one of the first two lines is a label and a
// JSON text. A recorder's first line often only says that it has connected.
func startsLabelledLines(in *text) bool {
	offset := 0
	for range 2 {
		line, next := in.peekLine(offset)
		if label := lineLabel.FindString(line); label != "" && len(label) <= longestLabel {
			rest := line[len(label)-1:]
			return strings.ContainsAny(rest, `",`) && json.Valid([]byte(rest))
		}
		if strings.ContainsAny(line, ",;|\t") {
			return false
		}
		offset = next
	}
	return false
}

// readByte returns the next byte. Of server-sent events it returns only the data
// and the line ends.
func (s *scanner) readByte() (byte, error) {
	for {
		c, err := s.in.readByte()
		if err != nil || s.framing != serverSentEvents {
			return c, err
		}
		if s.midLine || isLineEnd(c) {
			s.midLine = !isLineEnd(c)
			return c, nil
		}
		if isSpace(c) {
			continue
		}
		if c == 'd' && s.in.skipPrefix("ata:") {
			s.midLine = true
			continue
		}
		other, err := s.restOfLine([]byte{c})
		if err != nil {
			return 0, err
		}
		if !eventField.MatchString(strings.TrimPrefix(other.text, byteOrderMark)) {
			return 0, refuse(other.line, "remove the line", "%s is no part of a server-sent event", quote(other.text))
		}
	}
}

// readLabelled reads a line of a recorder's log, whose first byte has been consumed.
func (s *scanner) readLabelled(first byte) (message, error) {
	label := []byte{first}
	const sentMark = '>' // Consoles mark what the user sent with it.
	for first != sentMark && len(label) <= longestLabel {
		c := s.in.peekByte()
		if c == 0 || isLineEnd(c) {
			break
		}
		if _, err := s.in.readByte(); err != nil {
			return message{}, err
		}
		if (c == '{' || c == '[') && lineLabel.Match(append(label, c)) && !s.startsWord() {
			return s.readMessage(c)
		}
		label = append(label, c)
	}
	return s.restOfLine(label)
}
