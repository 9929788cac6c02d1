package past_test

import (
	"slices"
	"testing"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes/changestest"
	"github.com/vouch/vouch/internal/past"
)

func answerOf(list [][]byte) (answer []byte) {
	for _, p := range list {
		answer = past.AppendProof(answer, p)
	}
	return answer
}

func TestAReplayGivesOutNothingUnconfirmedAndRecoversFromALie(t *testing.T) {
	l := newStory(changestest.Signer("main", "plain")).kept
	end := events.AtEpoch(12)
	replay := past.NewKeyReplay(l.Signer.Dictionary, atEpoch(l, 9))
	var progress past.Progress
	useful, err := replay.AddAnswer(answerOf(proofs(l, 11)), end, &progress)
	if useful || err == nil {
		t.Fatalf("a change from the wrong state gave %v, %v", useful, err)
	}

	replay = past.NewKeyReplay(l.Signer.Dictionary, atEpoch(l, 1))
	useful, err = replay.AddAnswer(answerOf(proofs(l, 3)), end, &progress)
	if !useful || err != nil || len(progress.Changes) > 0 || replay.Request(end).Last.Epoch != 3 {
		t.Fatalf("a lone change gave %v, %v, %+v", useful, err, progress)
	}
	replay.DropPending()
	if last := replay.Request(end).Last; last.Epoch != 1 {
		t.Fatalf("after dropping it, the replay is at %v", last)
	}
	if _, err := replay.AddAnswer(answerOf(proofs(l, 3, -5, 8, 9, 10, 11, -12)), end, &progress); err != nil || !replay.Reaches(end) {
		t.Fatal(err)
	}
	var epochs []uint64
	for _, c := range progress.Changes {
		epochs = append(epochs, c.Basis.Epoch)
	}
	if !slices.Equal(epochs, []uint64{3, 9, 10, 11}) || len(replay.States()) != 0 {
		t.Errorf("the changes are of epochs %v", epochs)
	}
}
