package roots

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/events"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var key = events.NewRootKey(nil)

func newDictionary() *events.Dictionary {
	settings := events.Trust{Name: "main", Representatives: "nonce", KeyOrder: "plain"}
	return must(events.NewSigner(settings, events.NewSigningKey(nil), testdata.Trapdoor(2048))).Dictionary
}

// next returns a root with one more delegation, which the number of hours tells from others.
func next(root *events.Root, hours time.Duration) *events.Root {
	request := events.DelegationRequest{Root: root, Begins: time.Unix(0, 0), Expires: time.Unix(0, 0).Add(hours * time.Hour)}
	if root == nil {
		request.Dictionary = newDictionary()
	}
	return must(request.Sign(key, nil))
}

func TestAFileNeverGoesBackUnlessAGivenRootPartsWaysWithIt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "seen.json")
	first := next(nil, 1)
	third := next(next(first, 1), 1)
	fork := next(first, 2)
	if Save(path, third) != nil || Save(path, first) != nil || Save(path, fork) == nil {
		t.Fatal("a later or an earlier root was refused, or a fork was not")
	}
	if recalled := must(Recall(first, path)); recalled.Newest().Number != 3 {
		t.Errorf("it recalls delegation %d", recalled.Newest().Number)
	}
	if must(Recall(fork, path)) != fork || must(Read(path)) != nil {
		t.Error("the file has outlasted a new root file")
	}
}

func TestAHolderWithoutARootTakesOneOnlyFromItsOwnPublisher(t *testing.T) {
	root := next(nil, 1)
	h := NewHolder(nil, "")
	h.Offer(root.After(0))
	h.Adopt(root.After(0), newDictionary())
	if h.Root() != nil {
		t.Fatal("it took a root from a stranger, or one of another dictionary")
	}
	h.Adopt(root.After(0), root.Newest().Dictionary)
	h.Adopt(next(nil, 1).After(0), root.Newest().Dictionary)
	if h.Root().ID() != root.ID() {
		t.Error("it does not keep the first root that it took")
	}
}

func TestManyDelegationsComeInSeveralReplies(t *testing.T) {
	root := next(nil, 1)
	h := NewHolder(root, "")
	for range 40 {
		root = next(root, 1)
	}
	const maxMessage = 2048
	for replies := 0; ; replies++ {
		after, _ := ParseRequest(Request(h.Root().Newest().Number))
		reply := Reply(root, after, maxMessage)
		if reply == nil && after == 41 && replies > 1 {
			return
		}
		delegations, ok := ParseReply(reply)
		if !ok || len(reply) > maxMessage || replies > 40 {
			t.Fatalf("reply %d, after delegation %d, has %d bytes", replies, after, len(reply))
		}
		h.Offer(delegations)
	}
}
