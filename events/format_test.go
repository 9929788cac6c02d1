package events

import (
	"bytes"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
)

func sampleHeldWriter() Writer {
	w := sampleWrite().Writers[0]
	w.Prefixes = must(NewPrefixes("uk/", "eu/"))
	return w
}

func sampleSecondWrite() *Write {
	return &Write{
		Changes: []Change{{Key: "AAPL", Value: []byte("191.24"), TTL: time.Minute}, {Key: "IBM", Delete: true}},
		Writers: []Writer{sampleHeldWriter()},
	}
}

// sampleSecondBody changes no entry of a dictionary of depth 3.
func sampleSecondBody() *Body {
	writer := sampleHeldWriter()
	return &Body{
		Delta:     &tree.Delta{Shape: tree.Shape{Depth: 3}},
		Writers:   []Writer{writer},
		Deadlines: []Deadline{{"AAPL", writer.Since.UnixMilli() + 60_000}, {"IBM", 0}},
	}
}

func TestAWriteUsesTheSecondFormatExactlyIfItNeedsIt(t *testing.T) {
	for name, c := range map[string]struct {
		write  *Write
		format byte
	}{
		"no new feature": {sampleWrite(), 1},
		"an empty write": {&Write{}, 1},
		"a time to live": {&Write{Changes: sampleSecondWrite().Changes}, 2},
		"prefixes":       {&Write{Writers: sampleSecondWrite().Writers}, 2},
		"a listing":      {&Write{ListWriters: true}, 2},
	} {
		body := must(c.write.Encode())
		parsed, err := ParseWrite(body)
		if body[1] != c.format || err != nil || !bytes.Equal(must(parsed.Encode()), body) {
			t.Errorf("%s has format %d, and parses as %+v, %v", name, body[1], parsed, err)
		}
		body[1] = 3 - c.format
		if _, err := ParseWrite(body); err == nil && !c.write.isEmpty() {
			t.Errorf("%s is accepted in the other format too", name)
		}
	}
}

func TestABadTimeToLiveIsNeitherEncodedNorParsed(t *testing.T) {
	for _, c := range []Change{
		{Key: "a", TTL: -time.Second},
		{Key: "a", TTL: time.Microsecond},
		{Key: "a", TTL: MaxTTL + time.Millisecond},
		{Key: "a", TTL: time.Second, Delete: true},
	} {
		w := Write{Changes: []Change{c}}
		_, encodeErr := w.Encode()
		_, parseErr := ParseWrite(w.encode(0))
		if encodeErr == nil || parseErr == nil {
			t.Errorf("%+v: encoding gave %v, and parsing %v", c, encodeErr, parseErr)
		}
	}
	if _, err := (&Write{ListWriters: true, Replace: true}).Encode(); err == nil {
		t.Error("a listing that also writes was encoded")
	}
}

func TestPrefixesHaveLimitsAndOneEncoding(t *testing.T) {
	var many, long []string
	for i := range maxPrefixes + 1 {
		many = append(many, string(rune('0'+i)))
	}
	for _, letter := range []string{"a", "b", "c", "d"} {
		long = append(long, strings.Repeat(letter, 1024))
	}
	for _, most := range [][]string{many[1:], long} {
		if got := must(NewPrefixes(most...)).List(); !slices.Equal(got, most) {
			t.Errorf("%d prefixes came back as %d", len(most), len(got))
		}
	}
	for _, tooMuch := range [][]string{many, append(long, "e"), {long[0] + "a"}} {
		if _, err := NewPrefixes(tooMuch...); err == nil {
			t.Errorf("%d prefixes, the first of %d bytes, were accepted", len(tooMuch), len(tooMuch[0]))
		}
	}
	body := must(sampleSecondWrite().Encode())
	for _, first := range []string{"uk/", "zz/"} {
		if _, err := ParseWrite(bytes.Replace(body, []byte("eu/"), []byte(first), 1)); err == nil {
			t.Errorf("the prefixes %s and uk/ were parsed", first)
		}
	}
}

func TestABodyKeepsItsDeadlinesAndPrefixes(t *testing.T) {
	state, _, err := ApplyBody(tree.New(plain().Params), sampleSnapshot().Body)
	if err != nil {
		t.Fatal(err)
	}
	want := sampleSecondBody()
	data := want.Encode(0)
	_, got, err := ApplyBody(state, data)
	if err != nil || !got.SecondFormat || !slices.Equal(got.Deadlines, want.Deadlines) || !reflect.DeepEqual(got.Writers, want.Writers) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for size := range len(data) {
		if _, _, err := ApplyBody(state, data[:size]); err == nil {
			t.Fatalf("the first %d bytes were accepted", size)
		}
	}
	data[1] = 3
	if _, _, err := ApplyBody(state, data); err == nil || !strings.Contains(err.Error(), "format version is 3") {
		t.Errorf("a later format gave %v", err)
	}
}
