package publisher

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

func (f *fixture) openIntake() *intake {
	in := f.newIntake(f.head)
	in.resume()
	return in
}

func partOf(r *request, from, to int) *events.WritePart {
	return &events.WritePart{WriteHeader: r.WriteHeader, Offset: from, Chunk: r.body[from:to]}
}

// wantResponse admits a part, and checks the response: "queued", or a status and an offset.
func wantResponse(t *testing.T, in *intake, part *events.WritePart, want string) {
	t.Helper()
	got := "queued"
	if ack := in.admit(part, "reply"); ack != nil {
		got = fmt.Sprint(ack.Status, " ", ack.Offset)
	}
	if got != want {
		t.Fatalf("the response to the part at %d is %q, want %q", part.Offset, got, want)
	}
}

func TestAWriteIsQueuedOnceHoweverItsPartsAreRepeated(t *testing.T) {
	f := newFixture(t, InitConfig{})
	in := f.openIntake()
	r := f.request(f.writer, events.Write{Changes: []events.Change{put("key", "value")}})
	wantResponse(t, in, partOf(r, 4, r.Size), "continue 0")
	wantResponse(t, in, partOf(r, 0, 4), "continue 4")
	wantResponse(t, in, partOf(r, 0, 4), "continue 4")
	wantResponse(t, in, partOf(r, 4, r.Size), "queued")
	wantResponse(t, in, partOf(r, 4, r.Size), "pending 0")
	taken := in.take()
	if len(taken) != 1 || !slices.Equal(taken[0].body, r.body) || len(taken[0].replies) != 1 || len(in.queued) != 1 {
		t.Fatalf("the queue holds %+v", taken)
	}
	f.commit(taken...)
	wantResponse(t, in, partOf(r, 0, 4), "pending 0")
	in.advance(f.head, taken)
	wantResponse(t, in, partOf(r, 0, r.Size), "stored 0")
	if len(in.take()) != 0 || in.heldBytes != 0 {
		t.Errorf("%d bytes are still held", in.heldBytes)
	}
}

func TestAnAbandonedUploadGivesUpItsRoom(t *testing.T) {
	f := newFixture(t, InitConfig{})
	in := f.openIntake()
	abandoned := f.request(f.writer, events.Write{})
	next := *abandoned
	next.Sequence++
	complete := f.request(f.writer, events.Write{})
	wantResponse(t, in, partOf(abandoned, 0, 2), "continue 2")
	wantResponse(t, in, partOf(&next, 0, 1), "continue 1")
	wantResponse(t, in, partOf(abandoned, 2, abandoned.Size), "unknown 0")
	wantResponse(t, in, partOf(complete, 0, complete.Size), "queued")
	charge := chargeFor(&complete.WriteHeader)
	in.dropStaleUploads()
	if in.heldBytes != 2*charge {
		t.Fatalf("%d bytes are held, want %d", in.heldBytes, 2*charge)
	}

	for _, held := range in.requests {
		held[0].lastPart = time.Now().Add(-2 * uploadTimeout)
	}
	in.dropStaleUploads()
	if in.heldBytes != charge || in.requests[complete.Sender] == nil {
		t.Errorf("%d bytes are held, want only the complete write's %d", in.heldBytes, charge)
	}
}

func TestARefusalWaitsForPendingAdminWrites(t *testing.T) {
	f := newFixture(t, InitConfig{})
	in := f.openIntake()
	unlisted := f.request(events.PublicKey{1}, events.Write{})
	listed := f.request(f.writer, events.Write{})
	admin := f.request(f.admin(), events.Write{})
	nextAdmin := *admin
	nextAdmin.Sequence++
	f.time = f.time.Add(time.Second)

	wantResponse(t, in, partOf(listed, 0, listed.Size), "queued")
	wantResponse(t, in, partOf(admin, 0, 1), "continue 1")
	wantResponse(t, in, partOf(unlisted, 0, 1), "refused 0")
	wantResponse(t, in, partOf(&nextAdmin, 0, admin.Size), "queued")
	wantResponse(t, in, partOf(unlisted, 0, 1), "busy 0")
	taken := in.take()
	f.commit(taken...)
	in.advance(f.head, taken)
	wantResponse(t, in, partOf(unlisted, 0, 1), "refused 0")
}

func TestAStalledIntakeTakesNothingInAndNamesOnlyAFullStream(t *testing.T) {
	f := newFixture(t, InitConfig{})
	in := f.newIntake(f.head)
	r := f.request(f.writer, events.Write{})
	part := partOf(r, 0, r.Size)
	wantResponse(t, in, part, "stalled 0")
	for cause, want := range map[error]error{eventlog.ErrFull: eventlog.ErrFull, errors.New("a private path"): errCannotStore} {
		in.stall(cause)
		if ack := in.admit(part, "reply"); ack.Status != events.Stalled || ack.Reason != want.Error() {
			t.Errorf("stalled by %q, it responds %+v", cause, ack.Outcome)
		}
	}
	in.advance(f.head, nil)
	wantResponse(t, in, part, "queued")
}

func TestReplaysCannotGrowARequestsReplies(t *testing.T) {
	var r request
	for i := range 2 * maxReplies {
		r.addReply(fmt.Sprint("reply", i))
	}
	if len(r.replies) != maxReplies {
		t.Errorf("it remembers %v", r.replies)
	}
}

func TestWritesSentAheadAreQueuedOnlyInTheirOrder(t *testing.T) {
	f := newFixture(t, InitConfig{})
	in := f.openIntake()
	requests := []*request{f.request(f.writer, events.Write{})}
	for len(requests) <= maxHeldOfSender+1 {
		requests = append(requests, f.follower(requests[len(requests)-1], events.Write{}))
	}
	part := func(i int) *events.WritePart {
		p := partOf(requests[i], 0, requests[i].Size)
		p.After = requests[i].after
		return p
	}
	wantResponse(t, in, part(1), "busy 0")
	wantResponse(t, in, part(0), "queued")
	wantResponse(t, in, part(2), "busy 0")
	for i := 1; i < maxHeldOfSender; i++ {
		wantResponse(t, in, part(i), "queued")
	}
	wantResponse(t, in, part(maxHeldOfSender), "busy 0")
	wantResponse(t, in, part(1), "pending 0")

	taken := in.take()
	f.commit(taken...)
	in.advance(f.head, taken)
	wantResponse(t, in, part(1), "unknown 0")
	wantResponse(t, in, part(maxHeldOfSender-1), "stored 0")
	wantResponse(t, in, part(maxHeldOfSender+1), "busy 0")
	wantResponse(t, in, part(maxHeldOfSender), "queued")
}

func TestALeaderThatMayHaveBeenDeposedRefusesNobodyForGood(t *testing.T) {
	f := newFixture(t, InitConfig{})
	f.commit()
	in := f.openIntake()
	unlisted := f.request(events.PublicKey{1}, events.Write{})
	f.time = f.head.Basis.Issued.Add(f.config.ValidFor / 2)
	wantResponse(t, in, partOf(unlisted, 0, 1), "refused 0")
	f.time = f.time.Add(time.Millisecond)
	wantResponse(t, in, partOf(unlisted, 0, 1), "busy 0")
}
