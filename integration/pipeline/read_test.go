package pipeline

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestResultsComeInTheOrderAsked(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(state{"A": "1", "C": "3"})
	answer, err := s.client.Lookup(t.Context(), "C", "B", "A", "C")
	rig.Must(t, err)
	var got []string
	for _, r := range answer.Results {
		got = append(got, r.Key+string(r.Value))
	}
	if want := []string{"C3", "B", "A1", "C3"}; !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestARangeHoldsExactlyItsKeys(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(state{"A": "", "AB": "", "B": "", "B\xff": "", "C": "", "\xff": "", "\xff\xff": ""})
	for r, want := range map[client.Range]string{
		{From: "AB", To: "C"}: "AB B B\xff", {To: "A"}: "", {From: "C"}: "C \xff \xff\xff", {From: "B", To: "B"}: "", {From: "C", To: "A"}: "",
		client.Prefix("A"): "A AB", client.Prefix("B\xff"): "B\xff", client.Prefix("\xff"): "\xff \xff\xff", client.Prefix("D"): "",
	} {
		var got []string
		for result, err := range s.client.Scan(t.Context(), r) {
			rig.Must(t, err)
			got = append(got, result.Key)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q holds %q, want %q", r, got, want)
		}
	}
}

func TestPagesComeFromOneEpochWhileWritesGoOn(t *testing.T) {
	t.Parallel()
	s, want := startQuiet(t), tickers(2500)
	keys, epoch := want.keys(), s.put(want).Epoch
	if pages := len(proves(t, s.client, want, "NOSUCH").Receipt.Pages); pages != 3 {
		t.Fatalf("2,501 keys took %d pages", pages)
	}
	var results []client.Result
	for r, err := range s.client.Scan(t.Context(), client.Range{}) {
		rig.Must(t, err)
		results = append(results, r)
		if len(results)%500 == 1 {
			s.delete(keys[len(keys)-len(results)])
			s.put(state{keys[2400]: strconv.Itoa(len(results)), "ZZZZZ": ""})
			s.get("ZZZZZ") // the mirror has moved on
		}
		if r.Epoch != epoch {
			t.Fatalf("%s is from epoch %d, want %d", r.Key, r.Epoch, epoch)
		}
	}
	if len(results) != len(want) || !maps.Equal(stateOf(results), want) {
		t.Fatalf("the scan's %d results are not the state in which it began", len(results))
	}
}

func TestAScanSaysSoWhenItsEpochIsGone(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(tickers(1100))
	s.get("AAAA")
	err := impatiently(func(timeout time.Duration) error {
		moved := false
		for _, err := range s.Client(client.Config{Timeout: timeout}).Scan(t.Context(), client.Range{}) {
			if err != nil {
				return err
			}
			if !moved { // a new mirror keeps no state that more than a mebibyte of the log has followed
				for i := range 6 {
					s.put(state{"ZZZZ": fmt.Sprint(timeout, i) + strings.Repeat("x", 200<<10)})
				}
				s.mirror.Stop()
				s.mirror = s.Mirror(mirror.Config{})
			}
			moved = true
		}
		return nil
	})
	wantError(t, err, client.ErrMoved)
}

func TestHashedOrderRefusesRanges(t *testing.T) {
	t.Parallel()
	s := start(t, publisher.InitConfig{KeyOrder: "hashed"}, quiet)
	s.put(state{"AAPL": "1", "SECRET": "2"})
	if answer := proves(t, s.client, state{"AAPL": "1"}, "A", "B", "Z").Receipt.Pages[0].Answer; bytes.Contains(answer, []byte("SECRET")) {
		t.Error("a proof names a neighbour")
	}
	_, lookup := s.client.LookupRange(t.Context(), client.Range{})
	_, replace := s.client.Write(t.Context(), client.Write{Replace: true, Prefix: "A"})
	refusals := []error{lookup, replace}
	for _, err := range s.client.Scan(t.Context(), client.Prefix("A")) {
		refusals = append(refusals, err)
	}
	for _, err := range s.client.WatchRange(t.Context(), client.Prefix("A")) {
		refusals = append(refusals, err)
	}
	for _, err := range refusals {
		wantError(t, err, client.ErrInvalid)
		if len(refusals) != 4 || !strings.Contains(err.Error(), "by their hashes") {
			t.Errorf("one of %d refusals is %v", len(refusals), err)
		}
	}
}

func TestEveryAnswerVerifiesWhileEpochsChange(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.Mirror(mirror.Config{Name: "m2"})
	s.put(tickers(60))
	s.put(state{"A": "0", "Z": "0"})
	ctx, stop := context.WithCancel(t.Context())
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop()
	for range 3 {
		readers.Go(func() {
			// A client would get past a bad answer, so these ask once and check for themselves.
			ask, verifier := s.upstream(), s.Signer.NewVerifier()
			for ctx.Err() == nil {
				reading, _ := verifier.ReadKeys([]string{"A", "Z"})
				reply := ask(reading.Next())
				if reply == nil {
					continue
				}
				page, err := reading.Check(reply.Answer)
				if err != nil || !bytes.Equal(page.Facts[0].Value, page.Facts[1].Value) {
					t.Errorf("got %+v, %v", page, err)
					return
				}
			}
		})
	}
	var last uint64
	for i := range 25 {
		s.put(state{"A": strconv.Itoa(i), "Z": strconv.Itoa(i)})
		if r := s.get("Z"); r.Epoch <= last {
			t.Fatalf("epoch %d follows epoch %d", r.Epoch, last)
		} else {
			last = r.Epoch
		}
	}
}

func TestSilenceIsUnreachableAndCancellingIsNot(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	hasty, patient := r.Client(client.Config{Timeout: 50 * time.Millisecond}), r.Client(client.Config{})
	_, err := hasty.Get(t.Context(), "A")
	wantError(t, err, client.ErrUnreachable)

	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err = patient.Get(ctx, "A")
	wantError(t, err, client.ErrUnreachable)
	wantError(t, err, context.DeadlineExceeded)

	ctx, cancel = context.WithCancel(t.Context())
	time.AfterFunc(10*time.Millisecond, cancel)
	if _, err = patient.Get(ctx, "A"); !errors.Is(err, context.Canceled) || errors.Is(err, client.ErrUnreachable) {
		t.Fatalf("a cancelled read gives %v", err)
	}

	r.StopBroker()
	rig.Eventually(t, func() error {
		if _, err := hasty.Get(t.Context(), "A"); !errors.Is(err, client.ErrUnreachable) || !strings.Contains(err.Error(), "broker is down") {
			return fmt.Errorf("without a broker: %w", err)
		}
		return nil
	})
	rig.Must(t, patient.Close())
	if _, err = patient.Get(t.Context(), "A"); err == nil || !strings.Contains(err.Error(), "closed") {
		t.Fatalf("a closed client gives %v", err)
	}
}

func TestStateDirCarriesTheLatestEpochToLaterClients(t *testing.T) {
	t.Parallel()
	s, dir := startQuiet(t), filepath.Join(t.TempDir(), "new")
	s.put(state{"A": "old"})
	old := s.capture("A")
	_, err := s.Client(client.Config{StateDir: dir}).Put(t.Context(), "A", []byte("new"))
	rig.Must(t, err)

	st := s.newStage()
	st.setLie(replay(old))
	proves(t, st.Client(client.Config{}), state{"A": "old"})
	wantError(t, st.getImpatiently(client.Config{StateDir: dir}, "A"), client.ErrRolledBack)

	files, _ := filepath.Glob(filepath.Join(dir, "seen-????????????"))
	rig.Must(t, os.Truncate(files[0], 100))
	if _, err := client.New(client.Config{Trust: s.Trust, Conn: s.Conn(), StateDir: dir}); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Fatalf("a damaged file gives %v", err)
	}
}

func TestMirrorsReportsEachMirrorsEpoch(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.Mirror(mirror.Config{Name: "m2"})
	epoch := s.put(state{"A": "1"}).Epoch
	rig.Eventually(t, func() error {
		list, err := s.client.Mirrors(t.Context(), 100*time.Millisecond)
		var got []string
		for _, m := range list {
			got = append(got, fmt.Sprint(m.Name, m.Healthy, m.Basis.Epoch == epoch))
		}
		if !slices.Equal(got, []string{"m1true true", "m2true true"}) {
			return fmt.Errorf("got %v: %w", got, err)
		}
		return nil
	})
}

func TestAReceiptProvesOfflineOnlyWhatWasAnswered(t *testing.T) {
	t.Parallel()
	s := startQuiet(t)
	s.put(state{"A": "191.24", "B": "", "\xff": "\xfe"})
	keys := proves(t, s.client, state{"A": "191.24", "\xff": "\xfe"}, "AA")
	ranged, err := s.client.LookupRange(t.Context(), client.Range{To: "C"})
	rig.Must(t, err)
	s.mirror.Stop()
	s.publisher.Stop()
	s.StopBroker()
	another := rig.Init(t, publisher.InitConfig{}).Trust

	for _, answer := range []*client.Answer{keys, ranged} {
		receipt, err := json.Marshal(answer.Receipt)
		rig.Must(t, err)
		opened, err := client.Verify(s.Trust, receipt)
		rig.Must(t, err)
		if !reflect.DeepEqual(opened.Receipt.Facts, answer.Receipt.Facts) || !maps.Equal(stateOf(opened.Results), stateOf(answer.Results)) || !opened.Results[0].Issued.Equal(answer.Results[0].Issued) {
			t.Fatalf("the receipt of %+v proves %+v", answer.Results, opened.Results)
		}
		_, err = client.Verify(another, receipt)
		wantError(t, err, client.ErrForged)
		_, err = client.Verify(s.Trust, bytes.Replace(receipt, []byte("191.24"), []byte("191.25"), 1))
		wantError(t, err, client.ErrForged)
		_, err = client.Verify(s.Trust, receipt[:len(receipt)-1])
		wantError(t, err, client.ErrInvalid)

		for i := 0; i < len(receipt); i += 5 {
			altered := bytes.Clone(receipt)
			altered[i] ^= 1
			// An absent key or a bound may become another that the same proof covers.
			opened, err := client.Verify(s.Trust, altered)
			if err == nil && !maps.Equal(stateOf(opened.Results), stateOf(answer.Results)) || err != nil && !errors.Is(err, client.ErrForged) && !errors.Is(err, client.ErrInvalid) {
				t.Fatalf("with byte %d altered: %+v, %v", i, opened, err)
			}
		}
	}
}
