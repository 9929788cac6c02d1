package rotation

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/changes/changestest"
	"github.com/vouch/vouch/internal/past"
	"github.com/vouch/vouch/internal/past/pasttest"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/internal/roots"
)

// lastEpoch is where the first generation of an oldKeyMirror truly ended.
const lastEpoch = 3

// An oldKeyMirror answers with the first generation's key, after two plain rotations. Its log
// has A=true at epoch 1, and goes on beyond lastEpoch with A=forged, up to epoch 8.
type oldKeyMirror struct {
	t           *testing.T
	log         *pasttest.Log
	signers     [3]*events.Signer
	root        *events.Root
	retirements map[[32]byte][]byte
	head        uint64
	proofs      [][]byte
}

// newOldKeyMirror gives the first generation a delegation that lasts for life from its epoch 0.
func newOldKeyMirror(t *testing.T, life time.Duration) *oldKeyMirror {
	t.Parallel()
	m := &oldKeyMirror{t: t, head: lastEpoch, retirements: make(map[[32]byte][]byte)}
	signer := changestest.Signer("main", "plain")
	m.log = pasttest.NewLog(signer)
	m.log.Write("A=true")
	m.log.Write()
	m.log.Write()
	m.log.Write("A=forged")
	for range 4 {
		m.log.Write()
	}
	rootKey := events.NewRootKey(nil)
	begins := m.basis(0).Issued
	for i := range m.signers {
		m.signers[i] = signer
		request := events.DelegationRequest{Root: m.root, Dictionary: signer.Dictionary, Begins: begins, Expires: begins.Add(life)}
		var err error
		m.root, err = request.Sign(rootKey, nil)
		rig.Must(t, err)
		signer, err = events.NewSigner(signer.Successor(), events.NewSigningKey(nil), nextTrapdoor())
		rig.Must(t, err)
		life = time.Hour
	}
	m.retire(0, m.basis(lastEpoch), m.signers[1])
	m.retireSecondAfter(7)
	return m
}

func (m *oldKeyMirror) basis(epoch uint64) *events.Basis { return &m.log.Epochs[epoch].Basis }

func (m *oldKeyMirror) retire(index int, last *events.Basis, successor *events.Signer) []byte {
	message := m.signers[index].SealRetirement(last, successor)
	m.retirements[m.signers[index].Params.ID] = message
	return message
}

func (m *oldKeyMirror) retireSecondAfter(epoch uint64) {
	second := pasttest.NewLog(m.signers[1])
	for range epoch {
		second.Write()
	}
	m.retire(1, &second.Head().Basis, m.signers[2])
}

// forgeRetirement names the true successor, but can sign for it only with the old key.
func (m *oldKeyMirror) forgeRetirement(epoch uint64) []byte {
	impostor := *m.signers[0]
	impostor.Dictionary = m.signers[1].Dictionary
	return m.retire(0, m.basis(epoch), &impostor)
}

func (m *oldKeyMirror) reply(message []byte) []byte {
	if id, ok := roots.ParseRetirementRequest(message); ok {
		return m.retirements[id]
	}
	request, err := past.ParseRequest(message)
	if err != nil || request.Dictionary != m.log.Signer.Params.ID {
		return nil
	}
	reply := events.Reply{Status: events.Answered, Mirror: "thief"}
	if request.Kind == past.Changes {
		for _, p := range m.proofs {
			reply.Answer = past.AppendProof(reply.Answer, p)
		}
		return reply.Encode()
	}
	epoch, _ := request.Moment.Epoch()
	evidence := m.log.Evidence(epoch)
	evidence.Head = *m.basis(m.head)
	reply.Answer = append(evidence.Append(nil), m.log.Answer(epoch, &request.Question)...)
	return reply.Encode()
}

// client returns one that can reach no other mirror.
func (m *oldKeyMirror) client(timeout time.Duration) *client.Client {
	r := rig.New(m.t)
	r.Trust = m.root.File()
	conn := r.Conn()
	_, err := conn.Subscribe(m.log.Signer.Subject(">"), func(msg *nats.Msg) {
		if reply := m.reply(msg.Data); reply != nil {
			_ = msg.Respond(reply)
		}
	})
	rig.Must(m.t, errors.Join(err, conn.Flush()))
	return r.Client(client.Config{Timeout: timeout, Now: func() time.Time { return m.log.Now }})
}

// refusalTime is how long a client goes on asking for something better than a forgery.
const refusalTime = 2 * time.Second

func (m *oldKeyMirror) expectNoAnswer(epoch uint64) {
	if result, err := m.client(refusalTime).At(events.AtEpoch(epoch)).Get(m.t.Context(), "A"); err == nil {
		m.t.Errorf("the old key has proven %q at epoch %d", result.Value, epoch)
	}
}

func TestAnOldKeyStillAnswersForItsOwnGeneration(t *testing.T) {
	m := newOldKeyMirror(t, time.Hour)
	result, err := m.client(rig.Patience).At(events.AtEpoch(1)).Get(t.Context(), "A")
	if err != nil || string(result.Value) != "true" {
		t.Errorf("got %q (%v)", result.Value, err)
	}
}

func TestAnOldKeyCannotMoveTheEndOfItsGeneration(t *testing.T) {
	m := newOldKeyMirror(t, time.Hour)
	m.head = 6
	m.forgeRetirement(m.head)
	m.expectNoAnswer(5)
}

func TestTwoOldKeysCannotMoveAnEndIntoAThirdGeneration(t *testing.T) {
	m := newOldKeyMirror(t, time.Hour)
	m.head = 8
	m.retire(0, m.basis(m.head), m.signers[1])
	m.expectNoAnswer(5)
}

func TestAForgedRetirementDoesNotDisplaceTheTrueOne(t *testing.T) {
	m := newOldKeyMirror(t, time.Hour)
	old := m.signers[0].Dictionary
	genuine := m.retirements[old.Params.ID]
	notices := eventlog.NewNotices(roots.NewHolder(m.root, ""))
	notices.KeepRetirement(old, genuine)
	notices.KeepRetirement(old, m.forgeRetirement(6))
	if !bytes.Equal(notices.Retirement(old.Params.ID), genuine) {
		t.Error("the true retirement is not the one that is kept")
	}
}

func TestAnOldKeysChangesStopAtTheEndOfItsGeneration(t *testing.T) {
	m := newOldKeyMirror(t, time.Hour)
	m.proofs = [][]byte{m.log.EpochProof("A", 4), m.log.SpanProof("A", 5)}
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	for event, err := range m.client(refusalTime).WatchEvents(ctx, client.WatchOptions{Keys: []string{"A"}, Since: events.AtEpoch(1)}) {
		if !errors.Is(err, client.ErrForged) {
			t.Errorf("the watch gave %q at epoch %d (%v)", event.Value, event.Epoch, err)
		}
		break
	}
}

func TestALiveReadOfThePastStopsAtItsDelegationsExpiry(t *testing.T) {
	m := newOldKeyMirror(t, 1200*time.Millisecond) // between epochs 2 and 3
	m.proofs = [][]byte{m.log.EpochProof("A", 2), m.log.EpochProof("A", 3)}
	c := m.client(refusalTime)
	_, err := c.At(events.AtEpoch(2)).Get(t.Context(), "A")
	expectError(t, err, client.ErrExpired)

	_, err = c.LookupHistory(t.Context(), "A", client.HistoryOptions{After: events.AtEpoch(1), Until: events.AtEpoch(2)})
	rig.Must(t, err)
	for _, err = range c.History(t.Context(), "A", client.HistoryOptions{After: events.AtEpoch(1), Until: events.AtEpoch(3)}) {
		if err != nil {
			break
		}
	}
	expectError(t, err, client.ErrExpired)
}
