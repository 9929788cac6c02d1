package changes_test

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/changes/changestest"
)

func TestAProofWithAnyByteChangedOrCutIsRefused(t *testing.T) {
	t.Parallel()
	log := story()
	q := keys("a", "b0", "zzz")
	for _, page := range [][]byte{log.EpochProof(q, 3, onePage)[0], log.SpanProof(q, 5, onePage)[0]} {
		for i := range page {
			changed := slices.Clone(page)
			changed[i] ^= 1
			if _, err := changes.OpenProof(signer.Dictionary, changed); err == nil {
				t.Errorf("byte %d is not checked", i)
			}
			if i < changes.StatementSize {
				continue
			}
			if _, err := changes.OpenProof(signer.Dictionary, page[:i]); err == nil {
				t.Errorf("the first %d bytes pass", i)
			}
		}
		if _, err := changes.OpenProof(signer.Dictionary, append(page, 0)); err == nil {
			t.Error("a byte too many passes")
		}
	}
}

func TestAProofIsGoodOnlyForItsOwnDictionaryAndStatement(t *testing.T) {
	t.Parallel()
	log := story()
	first, second := log.EpochProof(keys("a"), 3, onePage)[0], log.EpochProof(keys("a"), 5, onePage)[0]
	if _, err := changes.OpenProof(changestest.Signer("other", "plain").Dictionary, first); err == nil {
		t.Error("another dictionary accepts it")
	}
	spliced := slices.Concat(first[:changes.StatementSize], second[changes.StatementSize:])
	if _, err := changes.OpenProof(signer.Dictionary, spliced); err == nil {
		t.Error("one epoch's leaves pass under another's statement")
	}
	deep := slices.Concat(first[:changes.StatementSize], bytes.Repeat([]byte{1}, 1<<19))
	if _, err := changes.OpenProof(signer.Dictionary, deep); err == nil {
		t.Error("branches without end pass")
	}
}

func TestAStatementMayNotRestOnAClaim(t *testing.T) {
	t.Parallel()
	log := story()
	from := log.Head().Basis.Stamp
	claim := log.TakeOver(from.Epoch)
	claim.Header = changes.NewRecorder(signer, from).Sign(claim.Basis, nil)
	_, err := changes.OpenProof(signer.Dictionary, log.EpochProof(keys("a"), claim.Basis.Epoch, onePage)[0])
	if err == nil || !strings.Contains(err.Error(), "claim") {
		t.Errorf("got %v", err)
	}
}

func TestAChangeThatFitsNoMessageIsAnError(t *testing.T) {
	t.Parallel()
	log := changestest.NewLog(signer)
	epoch := log.Write("a=" + strings.Repeat("x", 1000))
	q := keys("a")
	if _, _, err := changes.NewEpochTree(signer.Params, 1, epoch.Changes).Prove(nil, &q, "", 1000); !errors.Is(err, changes.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
}

func TestSpansEndAfterAFifthOfTheValidityOrTooManyEpochs(t *testing.T) {
	t.Parallel()
	ends := func(log *changestest.Log) (epochs []uint64) {
		for _, e := range log.Epochs[1:] {
			if log.EndsSpan(e.Basis.Epoch) {
				epochs = append(epochs, e.Basis.Epoch)
			}
		}
		return epochs
	}
	if got := ends(story()); !slices.Equal(got, []uint64{1, 5, 9}) {
		t.Errorf("spans end at %v", got)
	}
	quick := changestest.NewLog(signer)
	quick.Pace = time.Millisecond
	for range changes.MaxSpanEpochs + 2 {
		quick.Write()
	}
	if got := ends(quick); !slices.Equal(got, []uint64{1, 1 + changes.MaxSpanEpochs}) {
		t.Errorf("quick spans end at %v", got)
	}
}

var (
	exampleRequest = &changes.Request{
		Question: proof.Question{Keys: []string{"a", "b"}}, Proven: events.Stamp{Term: 1, Epoch: 2}, Last: events.Stamp{Term: 1, Epoch: 3},
		Resume:     changes.Place{From: events.Stamp{Term: 1, Epoch: 3}, To: events.Stamp{Term: 1, Epoch: 4}, Position: "b"},
		EveryEpoch: true, Wait: time.Second, Budget: 1000,
	}
	examplePush = &changes.Push{Kind: changes.PushBusy, Mirror: "paris", After: events.Stamp{Term: 1, Epoch: 2}, Body: []byte("why")}
)

func TestMessagesComeBackAsTheyWereSent(t *testing.T) {
	t.Parallel()
	if got, err := changes.ParseRequest(exampleRequest.Encode()); err != nil || !reflect.DeepEqual(got, exampleRequest) {
		t.Errorf("got %+v and %v", got, err)
	}
	if got, err := changes.ParsePush(examplePush.Encode()); err != nil || !reflect.DeepEqual(got, examplePush) {
		t.Errorf("got %+v and %v", got, err)
	}
	if _, err := events.ParseQuery(exampleRequest.Encode()); err == nil || changes.IsMessage(new(events.Query).Encode()) {
		t.Error("a request and a query can be taken for each other")
	}
}

func FuzzMessagesHaveOneEncoding(f *testing.F) {
	f.Add(exampleRequest.Encode())
	f.Add(examplePush.Encode())
	f.Add(story().Epochs[5].Header)
	f.Fuzz(func(t *testing.T, data []byte) {
		if request, err := changes.ParseRequest(data); err == nil && !bytes.Equal(request.Encode(), data) {
			t.Error("a request has two encodings")
		}
		if push, err := changes.ParsePush(data); err == nil && !bytes.Equal(push.Encode(), data) {
			t.Error("a push has two encodings")
		}
		if header, err := changes.ParseHeader(data); err == nil && !bytes.Equal(header.Encode(), data) {
			t.Error("a header has two encodings")
		}
	})
}

func FuzzNodesGiveNoChangeButTheTrueOnes(f *testing.F) {
	log := story()
	q := keys("a", "b")
	page := log.EpochProof(q, 3, onePage)[0]
	f.Add(page[changes.StatementSize:])
	f.Fuzz(func(t *testing.T, nodes []byte) {
		data := slices.Concat(page[:changes.StatementSize], nodes)
		if _, err := changes.OpenProof(signer.Dictionary, data); err != nil {
			return
		}
		if got, _ := add(t, log.Chain(q, 2), data); !slices.Contains([]string{"", "partial", "a=3 b=3 renewed"}, got) {
			t.Errorf("got %q", got)
		}
	})
}
