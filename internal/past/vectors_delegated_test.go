package past_test

import (
	"errors"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes/changestest"
	"github.com/vouch/vouch/internal/past/pasttest"
)

// A delegatedVector is a receipt of the past whose proofs are sound, with a root file.
type delegatedVector struct {
	Name    string `json:"name"`
	Expect  string `json:"expect"`
	Receipt string `json:"receipt"`
	Root    string `json:"root"`
}

// delegatedVectors are of a log whose delegation expires after epoch 3. Epoch 4 is dated years later.
func delegatedVectors(t *testing.T) (vectors []delegatedVector) {
	l := pasttest.NewLog(changestest.Signer("main", "plain"))
	l.Write("A=1")
	l.Write()
	l.Write()
	expires := l.Now
	l.Now = expires.AddDate(3, 0, 0)
	l.Write()
	l.Write()
	request := events.DelegationRequest{Dictionary: l.Signer.Dictionary, Begins: expires.Add(-time.Hour), Expires: expires}
	root, err := request.Sign(events.NewRootKey([]byte("the first root key's public seed")), nil)
	if err != nil {
		t.Fatal(err)
	}
	add := func(name, expect string, r *events.Receipt) {
		vectors = append(vectors, delegatedVector{Name: name, Expect: expect, Receipt: pasttest.File(r), Root: string(root.File())})
	}
	late := events.AtTime(expires.AddDate(2, 0, 0))
	add("a state whose head alone is after the expiry", "valid", atEpoch(l, 2))
	add("a state at a time after the expiry", "expired", state(l, 3, late, "A"))
	add("a state that is said to last beyond the expiry", "expired", atEpoch(l, 3))
	add("a history that ends before the expiry", "valid", history(l, 0, events.AtEpoch(3), proofs(l, 1, 2, 3), 1))
	add("a history without a change, up to a time after the expiry", "expired", history(l, 2, late, proofs(l, 3, 4)))
	add("a history without a change, up to an epoch after the expiry", "expired", history(l, 2, events.AtEpoch(4), proofs(l, 3, 4)))
	return vectors
}

func TestVectorsUnderARootProveNoMomentAfterTheExpiry(t *testing.T) {
	vectors := delegatedVectors(t)
	checkCurrent(t, "../../docs/vectors/history/delegated.json", vectors)
	verdicts := map[string]error{"valid": nil, "expired": client.ErrExpired}
	for _, v := range vectors {
		if _, err := client.Verify([]byte(v.Root), []byte(v.Receipt)); !errors.Is(err, verdicts[v.Expect]) {
			t.Errorf("%s: got %v, want %s", v.Name, err, v.Expect)
		}
	}
}
