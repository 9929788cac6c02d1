package past_test

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/past"
)

var requests = []*past.Request{
	{Dictionary: [32]byte{1, 2}, Kind: past.FirstPage, Moment: events.AtTime(time.UnixMilli(1797863400200)), Question: proof.Question{Keys: []string{"A", "B"}}},
	{Kind: past.LaterPage, Moment: events.AtEpoch(0), Question: proof.Question{From: "A", To: "B"}},
	{
		Kind: past.Changes, Moment: events.AtEpoch(9), Proven: events.Stamp{Term: 1, Epoch: 2}, Last: events.Stamp{Term: 1, Epoch: 3},
		Resume: changes.Place{From: events.Stamp{Term: 1, Epoch: 4}, To: events.Stamp{Term: 1, Epoch: 5}, Position: "M"},
	},
	{Kind: past.Start},
}

func TestARequestIsReadAsWrittenAndNotWhenCutShort(t *testing.T) {
	for _, request := range requests {
		message := request.Encode()
		if read, err := past.ParseRequest(message); err != nil || !reflect.DeepEqual(read, request) {
			t.Errorf("%+v is read as %+v, %v", request, read, err)
		}
		for size := range len(message) {
			if _, err := past.ParseRequest(message[:size]); err == nil {
				t.Errorf("the first %d bytes of %+v are read", size, request)
			}
		}
	}
}

func TestARequestPastALimitIsRefused(t *testing.T) {
	for name, request := range map[string]*past.Request{
		"no moment":       {Kind: past.Changes},
		"an unknown kind": {Kind: past.Extent + 1},
		"a long key":      {Kind: past.Start, Question: proof.Question{Keys: []string{strings.Repeat("k", proof.MaxKey+1)}}},
		"too many keys":   {Kind: past.Start, Question: proof.Question{Keys: make([]string, changes.MaxKeys+1)}},
	} {
		if _, err := past.ParseRequest(request.Encode()); err == nil {
			t.Errorf("a request with %s is read", name)
		}
	}
}

func FuzzRequest(f *testing.F) {
	for _, request := range requests {
		f.Add(request.Encode())
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		if request, err := past.ParseRequest(message); err == nil && !bytes.Equal(request.Encode(), message) {
			t.Errorf("%x has a second encoding", message)
		}
	})
}
