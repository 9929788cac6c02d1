package pipeline

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func wantCounts(t *testing.T, c client.Commit, want [4]int) {
	t.Helper()
	if got := [4]int{c.Added, c.Changed, c.Unchanged, c.Removed}; got != want {
		t.Fatalf("added, changed, unchanged and removed are %v, want %v", got, want)
	}
}

func TestAReadSeesTheWriteBeforeIt(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	for i := range 20 {
		commit, err := s.client.Put(t.Context(), "AAPL", []byte(strconv.Itoa(i)))
		rig.Must(t, err)
		r := s.get("AAPL")
		if string(r.Value) != strconv.Itoa(i) || r.Epoch != commit.Epoch || r.Mirror != "m1" || r.Updated.After(r.Issued) || r.Expires.Sub(r.Issued) != quiet.ValidFor {
			t.Fatalf("after put %d in epoch %d: %+v", i, commit.Epoch, r)
		}
	}
	wantCounts(t, s.delete("AAPL", "NOSUCH"), [4]int{0, 0, 0, 1})
	r, err := s.client.Get(t.Context(), "AAPL")
	wantError(t, err, client.ErrAbsent)
	if r.Key != "AAPL" || r.Present || r.Epoch == 0 {
		t.Fatalf("the result of an absent key is %+v", r)
	}
}

func TestAbsenceIsProvenInTheSmallestDictionaries(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	around := []string{"\x00", "a", "ba", "c", "e", "\xff\xff"}
	proves(t, s.client, nil, around...)
	for _, want := range []state{{"b": ""}, {"b": "", "d": "4"}} {
		s.put(want)
		proves(t, s.client, want, around...)
	}
	s.delete("b", "d")
	proves(t, s.client, nil, append(around, "b", "d")...)
	s.holds(state{})
}

func TestTheLastChangeToAKeyInOneWriteWins(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(state{"delete-put": "old"})
	s.write(client.Write{Changes: []client.Change{
		{Key: "put-put", Value: []byte("1")}, {Key: "put-put", Value: []byte("2")},
		{Key: "put-delete", Value: []byte("1")}, {Key: "put-delete", Delete: true},
		{Key: "delete-put", Delete: true}, {Key: "delete-put", Value: []byte("new")},
	}})
	s.holds(state{"put-put": "2", "delete-put": "new"})
}

func TestAWriteWhoseConditionFailsChangesNothing(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(state{"A": "1", "empty": ""})
	for _, c := range []client.Condition{{Key: "A", Absent: true}, {Key: "A", Value: []byte("2")}, {Key: "A"}, {Key: "B"}, {Key: "empty", Absent: true}} {
		_, err := s.client.Write(t.Context(), client.Write{Changes: state{"A": "x", "B": "x"}.changes(), Require: []client.Condition{{Key: "C", Absent: true}, c}})
		wantError(t, err, client.ErrConflict)
	}
	s.holds(state{"A": "1", "empty": ""})
	s.write(client.Write{Changes: state{"B": "2"}.changes(), Require: []client.Condition{{Key: "A", Value: []byte("1")}, {Key: "B", Absent: true}, {Key: "empty"}}})
	s.holds(state{"A": "1", "B": "2", "empty": ""})
}

func TestConditionalWritesLoseNoIncrement(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(state{"n": "0"})
	const writers, each = 4, 5
	var group sync.WaitGroup
	for range writers {
		group.Go(func() {
			for done := 0; done < each; {
				r, err := s.client.Get(t.Context(), "n")
				if err == nil {
					n, _ := strconv.Atoi(string(r.Value))
					_, err = s.client.Write(t.Context(), client.Write{Changes: state{"n": strconv.Itoa(n + 1)}.changes(), Require: []client.Condition{{Key: "n", Value: r.Value}}})
				}
				if err == nil {
					done++
				} else if !errors.Is(err, client.ErrConflict) {
					t.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	s.holds(state{"n": strconv.Itoa(writers * each)})
}

func TestReplaceRemovesOnlyUnderItsPrefix(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(state{"a": "0", "a/1": "1", "a/2": "2", "a0": "3"})
	wantCounts(t, s.write(client.Write{Replace: true, Prefix: "a/", Changes: state{"a/2": "two", "a/3": "three"}.changes()}), [4]int{1, 1, 0, 1})
	s.holds(state{"a": "0", "a/2": "two", "a/3": "three", "a0": "3"})
	wantCounts(t, s.write(client.Write{Replace: true, Changes: state{"a": "0"}.changes()}), [4]int{0, 0, 1, 3})
	s.holds(state{"a": "0"})
}

func TestAFreshBasisShowsAnOldValuesTimeUntilItIsPutAgain(t *testing.T) {
	t.Parallel()
	var ahead atomic.Int64
	now := func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	s := start(t, publisher.InitConfig{}, publisher.Config{ValidFor: time.Hour, Now: now})
	s.client = s.Client(client.Config{Now: now})
	s.put(state{"A": "1"})
	first := s.get("A")

	ahead.Store(int64(time.Minute))
	wantCounts(t, s.write(client.Write{Changes: state{"A": "1"}.changes(), KeepUnchanged: true}), [4]int{0, 0, 1, 0})
	if r := s.get("A"); !r.Updated.Equal(first.Updated) || r.Issued.Sub(r.Updated) < time.Minute {
		t.Fatalf("a kept value went from %+v to %+v", first, r)
	}
	s.put(state{"A": "1"})
	if r := s.get("A"); r.Updated.Sub(first.Updated) < time.Minute {
		t.Fatalf("a value put again went from %+v to %+v", first, r)
	}
}

func TestAWriteLargerThanAMessageLandsInOneEpoch(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	before, want := s.put(state{"v0": ""}), state{}
	for i := range 14 {
		want[fmt.Sprint("v", i)] = strings.Repeat(string(rune('a'+i)), 256<<10)
	}
	if commit := s.put(want); commit.Epoch != before.Epoch+1 {
		t.Fatalf("the write is in epoch %d, after epoch %d", commit.Epoch, before.Epoch)
	}
	if pages := len(proves(t, s.client, want).Receipt.Pages); pages < 4 {
		t.Fatalf("3.5 MiB came in %d pages", pages)
	}
	s.holds(want)
}

func TestLimitsHoldToTheByte(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	key, value := strings.Repeat("k", 1024), strings.Repeat("v", 256<<10)
	for _, bad := range []state{{"": "v"}, {key + "k": "v"}, {"k": value + "v"}} {
		bad["fine"] = "1"
		_, err := s.client.Write(t.Context(), client.Write{Changes: bad.changes()})
		wantError(t, err, client.ErrInvalid)
	}
	huge, largest := make([]client.Change, 2049), []byte(value)
	for i := range huge {
		huge[i] = client.Change{Key: strconv.Itoa(i), Value: largest}
	}
	_, err := s.client.Write(t.Context(), client.Write{Changes: huge})
	wantError(t, err, client.ErrInvalid)
	for _, keys := range [][]string{nil, {""}, {"fine", key + "k"}} {
		_, err := s.client.Lookup(t.Context(), keys...)
		wantError(t, err, client.ErrInvalid)
	}
	s.put(state{key: value})
	s.holds(state{key: value})
}

func TestOnlyListedKeysWrite(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	key := events.NewSigningKey(nil)
	stranger := s.Client(client.Config{WriterKey: key.File()})
	owner := s.Client(client.Config{WriterKey: rig.ReadFile(t, s.Dir, publisher.KeyFile)})
	listing := client.Write{Writers: []events.Writer{{Key: key.Public(), Name: "new"}}}
	_, err := stranger.Put(t.Context(), "early", nil)
	wantError(t, err, client.ErrRefused)
	for _, c := range []*client.Client{stranger, s.client} {
		_, err = c.Write(t.Context(), listing)
		wantError(t, err, client.ErrRefused)
	}

	_, err = owner.Write(t.Context(), listing)
	rig.Must(t, err)
	_, err = stranger.Put(t.Context(), "listed", nil)
	rig.Must(t, err)
	_, err = owner.Write(t.Context(), client.Write{Writers: []events.Writer{{Key: key.Public(), Removed: true}}})
	rig.Must(t, err)
	_, err = stranger.Put(t.Context(), "late", nil)
	wantError(t, err, client.ErrRefused)
	s.put(nil) // so that this client has seen the latest epoch
	s.holds(state{"listed": ""})
}

// overhear returns the first message on a subject during do.
func (s *system) overhear(subject string, do func()) *nats.Msg {
	s.T.Helper()
	conn := s.Conn()
	defer conn.Close()
	sub, err := conn.SubscribeSync(subject)
	rig.Must(s.T, errors.Join(err, conn.Flush()))
	do()
	msg, err := sub.NextMsg(rig.Patience)
	rig.Must(s.T, err)
	return msg
}

// resend sends a captured write until the publisher has a verdict, and returns that.
func (s *system) resend(write *nats.Msg) (message []byte) {
	s.T.Helper()
	conn := s.Conn()
	rig.Eventually(s.T, func() error {
		reply, err := conn.Request(write.Subject, write.Data, time.Second)
		if err != nil {
			return err
		}
		ack, err := s.Signer.OpenAck(reply.Data)
		message = reply.Data
		if err == nil && ack.Status > events.Expired && ack.Status != events.Unknown {
			return fmt.Errorf("the write is %s", ack.Status)
		}
		return err
	})
	return message
}

func TestACapturedWriteSentAgainChangesNothing(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	subject := s.Signer.Subject(events.SubjectWrite)
	other := s.Client(client.Config{})
	lastOfItsSender := s.overhear(subject, func() {
		_, err := other.Put(t.Context(), "A", []byte("1"))
		rig.Must(t, err)
	})
	superseded := s.overhear(subject, func() { s.put(state{"A": "2"}) })
	s.put(state{"A": "3"})
	for range 2 {
		s.resend(lastOfItsSender)
		s.resend(superseded)
		s.put(nil)
		s.holds(state{"A": "3"})
		s.publisher.Stop()
		s.publisher = s.Publisher(quiet)
	}
}

func TestOnlyThePublishersAckOfThisVeryWriteCounts(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	subject := s.Signer.Subject(events.SubjectWrite)
	replayed := s.resend(s.overhear(subject, func() { s.put(state{"A": "1"}) }))
	genuine, err := s.Signer.OpenAck(replayed)
	rig.Must(t, err)
	impostor := rig.Init(t, publisher.InitConfig{}).Signer
	s.publisher.Stop()

	conn := s.Conn()
	var lies atomic.Int64
	_, err = conn.Subscribe(subject, func(msg *nats.Msg) {
		part, err := s.Signer.OpenWritePart(msg.Data)
		if err != nil {
			t.Error(err)
			return
		}
		ack := *genuine
		ack.Write = s.Signer.WriteHash(&part.WriteHeader)
		edited := []byte(strings.Replace(string(replayed), string(genuine.Write[:]), string(ack.Write[:]), 1))
		stored := impostor.SealAck(&ack)
		ack.Status = events.Refused
		for _, lie := range [][]byte{replayed, edited, stored, impostor.SealAck(&ack), []byte("+OK"), nil} {
			_ = msg.Respond(lie) // fails only once the test is over
		}
		lies.Add(1)
	})
	rig.Must(t, errors.Join(err, conn.Flush()))

	hasty := s.Client(client.Config{WriteTimeout: 300 * time.Millisecond})
	for lies.Load() < 2 {
		_, err = hasty.Put(t.Context(), "lost", nil)
		wantError(t, err, client.ErrOutcomeUnknown)
	}
	s.publisher = s.Publisher(quiet)
	wantCounts(t, s.put(state{"A": "2"}), [4]int{0, 1, 0, 0})
	proves(t, s.client, state{"A": "2"})
}

func TestAWriteWaitsForAPublisherUntilItsContextEnds(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.publisher.Stop()
	subject, done := s.Signer.Subject(events.SubjectWrite), make(chan error)
	putUnder := func(ctx context.Context, value string) func() {
		return func() {
			go func() {
				_, err := s.client.Put(ctx, "A", []byte(value))
				done <- err
			}()
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	abandoned := s.overhear(subject, putUnder(ctx, "abandoned"))
	cancel()
	if err := <-done; !errors.Is(err, client.ErrOutcomeUnknown) || !errors.Is(err, context.Canceled) || errors.Is(err, client.ErrUnreachable) {
		t.Fatalf("a cancelled write gives %v", err)
	}
	s.overhear(subject, putUnder(t.Context(), "awaited"))
	s.Publisher(quiet)
	rig.Must(t, <-done)

	s.resend(abandoned)
	s.put(nil)
	s.holds(state{"A": "awaited"})
}
