package publisher

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/events"
)

// A senderFixture sends parts to an intake, and reads its responses from the broker.
type senderFixture struct {
	*brokerFixture
	in      *intake
	replies *nats.Subscription
}

func newSenderFixture(t *testing.T) *senderFixture {
	f := &senderFixture{brokerFixture: newBrokerFixture(t)}
	f.in = f.openIntake()
	var err error
	f.replies, err = f.conn.SubscribeSync("reply")
	must(t, err)
	return f
}

// send delivers a whole write in one part, signed with the key in the named file.
func (f *senderFixture) send(r *request, keyFile, reply string) {
	f.in.receive(&nats.Msg{Data: f.seal(r, keyFile), Reply: reply})
}

// seal returns the message that send delivers.
func (f *senderFixture) seal(r *request, keyFile string) []byte {
	data, err := os.ReadFile(filepath.Join(f.config.Dir, keyFile))
	must(f.t, err)
	key, err := events.ParseSigningKey(data)
	must(f.t, err)
	part := partOf(r, 0, r.Size)
	part.After = r.after
	return f.signer.SealWritePart(part, key)
}

// expect checks all the responses since its last call.
func (f *senderFixture) expect(want string) {
	f.t.Helper()
	must(f.t, f.conn.Publish("reply", nil)) // marks their end
	got := ""
	for {
		msg, err := f.replies.NextMsgWithContext(f.ctx)
		must(f.t, err)
		if len(msg.Data) == 0 {
			break
		}
		ack, err := f.signer.OpenAck(msg.Data)
		must(f.t, err)
		got += fmt.Sprintf("[%v, basis %v, writers %d]", ack.Status, len(ack.Basis) > 0, len(ack.Writers))
	}
	if got != want {
		f.t.Errorf("the responses are %q, want %q", got, want)
	}
}

func (f *senderFixture) storeQueued() {
	taken := f.in.take()
	f.commit(taken...)
	f.in.acknowledge(f.head, taken)
}

func TestOnlyAFinalResponseHasABasisAndOnlyTheOwnerSeesTheWriters(t *testing.T) {
	f := newSenderFixture(t)
	owners := f.request(f.admin(), events.Write{})
	f.send(f.request(f.writer, events.Write{}), WriterKeyFile, "reply")
	f.send(owners, KeyFile, "reply")
	f.expect("")
	f.send(owners, KeyFile, "reply")
	f.expect("[pending, basis false, writers 0]")
	f.storeQueued()
	f.expect("[stored, basis true, writers 0][stored, basis true, writers 1]")
	if len(f.in.requests) != 0 {
		t.Errorf("the intake still holds %v", f.in.requests)
	}
}

func TestOnlyTheLastOfASendersWritesInAnEpochIsAnswered(t *testing.T) {
	f := newSenderFixture(t)
	first := f.request(f.writer, events.Write{})
	f.send(first, WriterKeyFile, "reply")
	f.send(f.follower(first, events.Write{Require: []events.Condition{{Key: "absent"}}}), WriterKeyFile, "reply")
	f.storeQueued()
	f.expect("[conflict, basis true, writers 0]")
}

func TestJunkIsNeitherHeldNorAnswered(t *testing.T) {
	f := newSenderFixture(t)
	r := f.request(f.writer, events.Write{})
	f.send(r, KeyFile, "reply") // not the key that it names
	f.send(r, WriterKeyFile, f.signer.Subject(events.SubjectEpoch))
	f.expect("")
	if len(f.in.requests) != 0 {
		t.Errorf("the intake holds %v", f.in.requests)
	}
}

func TestAnIntakeSaysWhenItIsListening(t *testing.T) {
	f := newSenderFixture(t)
	if f.in.listenError() == nil {
		t.Fatal("it claims to listen before it does")
	}
	ctx, stop := context.WithCancel(f.ctx)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		f.in.listen(ctx)
	}()
	f.await("it listens", func() bool { return f.in.listenError() == nil })
	stop()
	<-ended
}

func TestASendersLaterWriteStaysHeldWhenAnEarlierOneIsDecided(t *testing.T) {
	f := newFixture(t, InitConfig{})
	in := f.openIntake()
	first := f.request(f.writer, events.Write{})
	first.Sequence = 0 // which a new sender may begin with
	first.hash = f.signer.WriteHash(&first.WriteHeader)
	second := f.follower(first, events.Write{})
	part := partOf(second, 0, second.Size)
	part.After = second.after
	wantResponse(t, in, partOf(first, 0, first.Size), "queued")
	taken := in.take()
	wantResponse(t, in, part, "queued")
	f.commit(taken...)
	in.advance(f.head, taken)
	wantResponse(t, in, part, "pending 0")
}

func TestSendersAreToldOfAClockThatHasLeaptButNotHowFar(t *testing.T) {
	f := newFixture(t, InitConfig{})
	in := f.openIntake()
	in.stall(fmt.Errorf("%w: by a year", errClockLeapt))
	if ack := in.admit(partOf(f.request(f.writer, events.Write{}), 0, 1), "reply"); ack.Reason != errClockLeapt.Error() {
		t.Errorf("it responds %+v", ack.Outcome)
	}
}
