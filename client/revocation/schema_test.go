package revocation

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/vouch/vouch/client"
)

func TestRecordThatCouldBeMisunderstoodIsRefused(t *testing.T) {
	const full = `"full":{"this_update":"2030-01-01T00:00:00Z","sha256":"a"}`
	for value, sound := range map[string]bool{
		`{"version":1,` + full + `}`:                                        true,
		`{"version":2,"lists":[{"only":"CA",` + full + `}]}`:                true,
		`{"version":1,"only":"CA",` + full + `}`:                            false,
		`{"version":2,` + full + `}`:                                        false,
		`{"version":2,"lists":[]}`:                                          false,
		`{"version":2,"lists":[{"only":"some",` + full + `}]}`:              false,
		`{"version":2,"lists":[{"reasons":[1],` + full + `}]}`:              false,
		`{"version":2,"lists":[{"subprefix":"full/",` + full + `}]}`:        false,
		`{"version":2,"lists":[{` + full + `},{"only":"CA",` + full + `}]}`: false,
	} {
		if _, err := parseRecord(client.Result{Present: true, Value: []byte(value)}); (err == nil) != sound {
			t.Errorf("%s: got %v", value, err)
		}
	}
}

// The hash is part of the stored format: it is that of {"scope":["u"],"only":"CA"}.
func TestSubprefixFollowsFromTheScope(t *testing.T) {
	if got := (scope{Points: []string{"u"}, Only: kindCA}).subprefix(); got != "scope/206e3c61f978a724578993772644c319/" {
		t.Errorf("got %s", got)
	}
}

func TestListIsRefusedWhenTheIssuersRecordIsFull(t *testing.T) {
	var held []heldList
	for n := range 100 {
		list := &List{scope: scope{Points: []string{fmt.Sprint(n, strings.Repeat("u", 8000))}}, listMetadata: listMetadata{SHA256: "a"}}
		write, err := list.plan(held)
		if errors.Is(err, client.ErrInvalid) && strings.Contains(err.Error(), "record is full") && len(write.Changes) == 0 {
			return
		}
		if _, tooLarge := write.Encode(); err != nil || tooLarge != nil {
			t.Fatal(err, tooLarge)
		}
		if held, err = parseRecord(client.Result{Present: true, Value: write.Changes[0].Value}); err != nil {
			t.Fatal(err)
		}
	}
	t.Error("the record has no limit")
}
