package web

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"

	"github.com/vouch/vouch/events"
)

// A mutator changes inputs at random, mostly in the ways on which parsers differ.
type mutator struct{ *rand.Rand }

func pick[T any](m mutator, list []T) T { return list[m.IntN(len(list))] }

func (m mutator) trust(in input) input {
	in.Trust = m.json(in.Trust)
	in.Answers = nil
	return in
}

func (m mutator) receipt(in input) input {
	in.Receipt = m.json(in.Receipt)
	return in
}

func (m mutator) answers(in input) input {
	in.Answers = slices.Clone(in.Answers)
	page := m.IntN(len(in.Answers))
	answer := in.Answers[page]
	switch m.IntN(8) {
	case 0:
		in.Answers = slices.Delete(in.Answers, page, page+1)
	case 1:
		in.Answers = slices.Insert(in.Answers, m.IntN(len(in.Answers)+1), answer)
	case 2, 3:
		return m.question(in)
	case 4:
		in.Answers[page] = m.bytes(answer)
	default:
		// Most of an answer is witnesses, so this aims at the framing of the first entries.
		end := min(events.BasisSize+80, len(answer))
		in.Answers[page] = slices.Concat(answer[:events.BasisSize], m.bytes(answer[events.BasisSize:end]), answer[end:])
	}
	return in
}

func (m mutator) question(in input) input {
	mutateHex := func(s string) string { return hex.EncodeToString(m.bytes(must(hex.DecodeString(s)))) }
	if in.Range != nil {
		in.Range = maps.Clone(in.Range)
		bound := pick(m, []string{"from", "to"})
		in.Range[bound] = mutateHex(in.Range[bound])
		return in
	}
	in.Keys = slices.Clone(in.Keys)
	i := m.IntN(len(in.Keys))
	in.Keys[i] = mutateHex(in.Keys[i])
	return in
}

// bytes flips a bit, or sets, inserts or deletes a byte.
func (m mutator) bytes(data []byte) []byte {
	data = bytes.Clone(data)
	special := pick(m, []byte{0, 1, 2, 0x7f, 0x80, 0xff})
	if len(data) == 0 {
		return []byte{special}
	}
	i := m.IntN(len(data))
	switch m.IntN(4) {
	case 0:
		data[i] ^= 1 << m.IntN(8)
	case 1:
		data[i] = special
	case 2:
		data = slices.Insert(data, i, special)
	default:
		data = slices.Delete(data, i, i+1)
	}
	return data
}

var (
	jsonToken = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\d+|true|false|[{}\[\],:]`)
	jsonField = regexp.MustCompile(`"\w+": ?(?:"(?:[^"\\]|\\.)*"|\w+),`)

	oddValues = []string{
		`null`, `true`, `false`, `0`, `-0`, `1`, `01`, `1.0`, `1e0`, `412.0`, `9007199254740991`, `9007199254740992`, `18446744073709551616`,
		`""`, `"1"`, `[]`, `{}`, `[1]`, `[null]`, `[""]`, `[{}]`, `"QQ=="`, `"QR=="`, `"QQ"`, `"key"`, `"key_base64"`, `"next"`, `"__proto__"`,
	}
	oddText = []string{
		" ", "\t", "\r\n", "\v", "\x00", "\u00a0", "\u2028", "\ufeff", "\ufffd", "\xff", "\xc0\x80", "\xed\xa0\x80", ",", "=", "====", "-", ".0",
		`\n`, `\r\n\r\n`, `\u0000`, `\ud800`, `\udc00`, `\ud83d\ude00`, `\\ud800`, `\ude00\ud83d`, `\`, `\/`, `\x41`, `/**/`,
	}
	oddFields = []string{
		`"range":{},`, `"range":null,`, `"next":"",`, `"key_base64":"",`, `"value":"",`, `"value_base64":"",`, `"updated":"",`,
		`"present":false,`, `"results":[],`, `"":0,`, `"constructor":"",`,
	}
)

// json makes one or two changes to a JSON file.
func (m mutator) json(data []byte) []byte {
	for range 1 + m.IntN(2) {
		switch m.IntN(10) {
		case 0:
			data = m.bytes(data)
		case 1, 2, 3:
			data = m.replace(data, jsonField, m.field)
		default:
			data = m.replace(data, jsonToken, m.token)
		}
	}
	return data
}

// replace changes one match of a pattern.
func (m mutator) replace(data []byte, pattern *regexp.Regexp, change func([]byte) []byte) []byte {
	matches := pattern.FindAllIndex(data, -1)
	if len(matches) == 0 {
		return data
	}
	at := pick(m, matches)
	return slices.Concat(data[:at[0]], change(data[at[0]:at[1]]), data[at[1]:])
}

// field drops or repeats a field, or adds another beside it.
func (m mutator) field(field []byte) []byte {
	name, value, _ := bytes.Cut(field, []byte(":"))
	return pick(m, [][]byte{
		nil,
		slices.Concat(field, field),
		slices.Concat(field, bytes.ToUpper(name), []byte(":"), value),
		slices.Concat(field, []byte(pick(m, oddFields))),
	})
}

// token replaces a token, puts odd text in it or beside it, or spells it another way.
func (m mutator) token(token []byte) []byte {
	at := pick(m, []int{0, 1, len(token) - 1, len(token), m.IntN(len(token))})
	switch m.IntN(5) {
	case 0:
		return []byte(pick(m, oddValues))
	case 1:
		return bytes.ToUpper(token)
	case 2:
		if at < len(token) {
			return slices.Concat(token[:at], fmt.Appendf(nil, `\u%04x`, token[at]), token[at+1:])
		}
	case 3:
		return slices.Concat(token, []byte(" "))
	}
	return slices.Concat(token[:at], []byte(pick(m, oddText)), token[at:])
}
