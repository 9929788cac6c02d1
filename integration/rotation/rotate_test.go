package rotation

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestEntriesAndTheirTimesCarryOverToALargerModulus(t *testing.T) {
	for _, settings := range []publisher.InitConfig{{}, {KeyOrder: "hashed", Representatives: "two-universal"}} {
		t.Run(settings.KeyOrder, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, settings, 0)
			p := s.Publisher(publisher.Config{})
			m := s.Mirror(mirror.Config{})
			c := s.Client(client.Config{})
			put(t, c, "AAPL", "191.24")
			before := expectValue(t, c, "AAPL", "191.24")

			s.rotate(publisher.RotationConfig{})
			r := s.rotate(publisher.RotationConfig{Bits: 3072, Trapdoor: testdata.Trapdoor(3072)})
			if newest := r.Root.Newest(); newest.Generation != 3 || newest.Dictionary.Bits() != 3072 || r.Keys != 1 {
				t.Errorf("generation %d has %d bits and %d keys", newest.Generation, newest.Dictionary.Bits(), r.Keys)
			}
			// The second client starts from the first root file, and the third from the new trust file.
			for _, reader := range []*client.Client{c, s.Client(client.Config{}), s.holding(rig.ReadFile(t, s.Dir, publisher.TrustFile)).Client(client.Config{})} {
				after := expectValue(t, reader, "AAPL", "191.24")
				if !after.Updated.Equal(before.Updated) || after.Epoch <= before.Epoch {
					t.Errorf("it was %+v, and is %+v", before, after)
				}
			}
			if commit := put(t, c, "AAPL", "192"); commit.Changed != 1 {
				t.Errorf("the write missed the key's old position: %+v", commit)
			}
			falseAlarms := p.Metric("vouch_publisher_repairs_total") + p.Metric("vouch_publisher_messages_skipped_total") + m.Metric("vouch_mirror_messages_skipped_total")
			if falseAlarms != 0 || m.Metric("vouch_mirror_generation") != 3 {
				t.Errorf("there are %v false alarms, and the mirror is in generation %v", falseAlarms, m.Metric("vouch_mirror_generation"))
			}
		})
	}
}

func TestDeadlinesAndPrefixesCarryOver(t *testing.T) {
	t.Parallel()
	s := newSite(t, publisher.InitConfig{}, 0)
	p := s.Publisher(publisher.Config{})
	s.Mirror(mirror.Config{})
	vendorKey := events.NewSigningKey(nil)
	prefixes, err := events.NewPrefixes("a/")
	rig.Must(t, err)
	_, err = s.Client(client.Config{WriterKey: rig.ReadFile(t, s.Dir, publisher.KeyFile)}).
		Write(t.Context(), client.Write{Writers: []events.Writer{{Key: vendorKey.Public(), Name: "vendor", Prefixes: prefixes}}})
	rig.Must(t, err)
	vendor := s.Client(client.Config{WriterKey: vendorKey.File()})
	_, err = vendor.Write(t.Context(), client.Write{Changes: []client.Change{{Key: "a/brief", TTL: 2 * time.Second}, {Key: "a/lasting", TTL: time.Hour}}})
	rig.Must(t, err)
	oldOwner := s.Client(client.Config{WriterKey: rig.ReadFile(t, s.Dir, publisher.KeyFile)})

	s.rotate(publisher.RotationConfig{})
	put(t, vendor, "a/1", "1")
	_, err = vendor.Put(t.Context(), "b/1", nil)
	expectError(t, err, client.ErrRefused)
	_, err = oldOwner.Put(t.Context(), "b/1", nil)
	expectError(t, err, client.ErrRefused)
	awaitComplaint(t, func() error { _, err := vendor.Get(t.Context(), "a/brief"); return err }, client.ErrAbsent.Error())
	p.Stop()
	if left := s.Publisher(publisher.Config{}).Metric("vouch_publisher_keys_with_ttl"); left != 1 {
		t.Errorf("%v keys have a deadline", left)
	}
}

func TestARunningDictionaryGainsARootAndItsTrustFileLastsUntilARotation(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	s := &site{Rig: r, rootKey: filepath.Join(t.TempDir(), "root.key")}
	r.Publisher(publisher.Config{})
	oldMirror := r.Mirror(mirror.Config{Name: "old"})
	old := r.Client(client.Config{})
	put(t, old, "AAPL", "1")
	s.carryOut(publisher.RequestRoot(r.Dir, 0))
	rooted := s.holding(rig.ReadFile(t, r.Dir, publisher.RootFile))
	c := rooted.Client(client.Config{})
	expectValue(t, c, "AAPL", "1")

	// Even a mirror without the root passes on a renewal, and a new root key.
	request, err := publisher.RequestRenewal(r.Dir, 0)
	rig.Must(t, err)
	request.ReplacesRootKey = true
	s.carryOut(request, nil)
	awaitComplaint(t, func() error { return fmt.Errorf("delegation %d", c.Root().Newest().Number) }, "delegation 2")
	expectValue(t, old, "AAPL", "1")

	rooted.Mirror(mirror.Config{Name: "new"})
	s.rotate(publisher.RotationConfig{})
	put(t, c, "AAPL", "2")
	awaitComplaint(t, oldMirror.Ready, "get root.json")
	hasty := r.Client(client.Config{Timeout: 500 * time.Millisecond, WriteTimeout: 500 * time.Millisecond})
	awaitComplaint(t, func() error {
		result, err := hasty.Get(t.Context(), "AAPL")
		if err == nil {
			t.Fatalf("the old trust file gave %+v", result)
		}
		return err
	}, client.ErrReplaced.Error())
	awaitComplaint(t, func() error { _, err := hasty.Put(t.Context(), "AAPL", nil); return err }, "get root.json")
}

func TestAWatchOfAMirrorThatIsLeftBehindIsToldWhatToFetch(t *testing.T) {
	t.Parallel()
	s := newSite(t, publisher.InitConfig{}, 0)
	s.Publisher(publisher.Config{ValidFor: 2 * time.Second})
	old := s.holding(s.oldTrust)
	old.Mirror(mirror.Config{})
	rotated := false
	for _, err := range old.Client(client.Config{}).Watch(t.Context(), "AAPL") {
		if !rotated {
			rig.Must(t, err)
			s.rotate(publisher.RotationConfig{})
			rotated = true
			continue
		}
		if !errors.Is(err, client.ErrExpired) || !strings.Contains(err.Error(), "get root.json") {
			t.Errorf("the watch reports %v", err)
		}
		return
	}
}

func TestALateMirrorFindsTheDelegationsInATrimmedOrRestoredStream(t *testing.T) {
	t.Parallel()
	s := newSite(t, publisher.InitConfig{}, 0)
	p := s.Publisher(publisher.Config{Retention: eventlog.Retention{Snapshots: 1}})
	c := s.Client(client.Config{})
	s.rotate(publisher.RotationConfig{})
	// With no mirror running, the writer can learn of the rotation only from the publisher.
	for i := 0; p.Metric("vouch_publisher_snapshots_total") == 0; i++ {
		put(t, c, "large", strings.Repeat(fmt.Sprint(i%10), 200<<10))
	}
	put(t, c, "AAPL", "1")
	s.Mirror(mirror.Config{}).Stop()

	js, err := jetstream.New(s.Conn())
	rig.Must(t, err)
	rig.Must(t, js.DeleteStream(t.Context(), "VOUCH_main"))
	s.Mirror(mirror.Config{StateFile: filepath.Join(t.TempDir(), "mirror.db")})
	expectValue(t, s.Client(client.Config{}), "AAPL", "1")
}

func TestAnExpiredDelegationStopsReadersUntilItIsRenewed(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	s := newSite(t, publisher.InitConfig{}, 4*time.Second)
	p := s.Publisher(publisher.Config{ValidFor: time.Hour})
	m := s.Mirror(mirror.Config{})
	c := s.Client(client.Config{Timeout: time.Second})
	sawLapse := false
	for _, err := range c.Watch(t.Context(), "AAPL") {
		if err == nil && sawLapse {
			break
		}
		if err == nil {
			continue
		}
		sawLapse = true
		_, readErr := c.Get(t.Context(), "AAPL")
		_, writeErr := c.Put(t.Context(), "AAPL", nil)
		expectError(t, err, client.ErrExpired)
		expectError(t, readErr, events.ErrDelegationExpired)
		expectError(t, writeErr, events.ErrDelegationExpired)
		if p.Metric("vouch_publisher_delegation_renewal_due") != 1 || m.Metric("vouch_mirror_delegation_left_seconds") > 0 {
			t.Error("the metrics do not show the expiry")
		}
		s.carryOut(publisher.RequestRenewal(s.Dir, time.Hour))
	}
	if p.Metric("vouch_publisher_delegation_renewal_due") != 0 {
		t.Error("the renewal is still due")
	}
}

func TestAStandbyWaitsForTheNewKeyAndNeverUsesTheOldOne(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	s := newSite(t, publisher.InitConfig{}, 0)
	const validFor = 2 * time.Second
	leader := s.Publisher(publisher.Config{ValidFor: rig.Patience})
	// A former leader's journal may restore a stream, which makes it the most dangerous.
	leader.Stop()
	formerDir := copyFiles(t, s.Dir, t.TempDir(), publisher.KeyFile, publisher.TrustFile, publisher.JournalFile)
	leader = s.Publisher(publisher.Config{ValidFor: rig.Patience})
	standbyDir := copyFiles(t, s.Dir, t.TempDir(), publisher.KeyFile, publisher.TrustFile)
	standby := s.Publisher(publisher.Config{Dir: standbyDir, Standby: true, ValidFor: validFor})
	s.Mirror(mirror.Config{})
	c := s.Client(client.Config{})
	put(t, c, "AAPL", "1")

	// The standby has the root from its leader, but it is not the one to rotate.
	awaitComplaint(t, func() error { return fmt.Errorf("%v", standby.Root() != nil) }, "true")
	_, err := publisher.Rotate(t.Context(), standbyDir, s.rootKey, withDefaults(publisher.RotationConfig{}))
	awaitComplaint(t, func() error { return err }, "is a standby")

	s.rotate(publisher.RotationConfig{})
	leader.Stop()
	// Standbys go by the validity of the last epoch, so the last must be a brief one.
	leader = s.Publisher(publisher.Config{ValidFor: validFor})
	put(t, s.Client(client.Config{}), "IBM", "3")
	leader.Stop()
	former := s.StartPublisher(publisher.Config{Dir: formerDir, Standby: true, ValidFor: validFor})
	for _, p := range []rig.Publisher{standby, former} {
		awaitComplaint(t, p.Ready, "copy publisher.key")
	}
	time.Sleep(validFor) // Twice the silence after which a standby takes over.
	if standby.Metric("vouch_publisher_leading")+former.Metric("vouch_publisher_leading") != 0 {
		t.Fatal("a standby leads with the old key")
	}

	copyFiles(t, s.Dir, standbyDir, publisher.KeyFile)
	put(t, c, "MSFT", "2")
	expectValue(t, c, "AAPL", "1")
}

func TestReceiptsOfEarlierGenerationsLastUntilTheyAreDeclaredCompromised(t *testing.T) {
	t.Parallel()
	s := newSite(t, publisher.InitConfig{}, 0)
	s.Publisher(publisher.Config{})
	s.Mirror(mirror.Config{})
	stateDir := t.TempDir()
	c := s.Client(client.Config{StateDir: stateDir})
	put(t, c, "AAPL", "1")
	receipts := [][]byte{receiptOf(t, c, "AAPL")}
	s.rotate(publisher.RotationConfig{})
	put(t, c, "AAPL", "2")
	receipts = append(receipts, receiptOf(t, c, "AAPL"))
	for i, receipt := range receipts {
		for _, root := range [][]byte{s.Trust, c.Root().File()} {
			if answer, err := client.Verify(root, receipt); err != nil || answer.Compromised || string(answer.Results[0].Value) != fmt.Sprint(i+1) {
				t.Fatalf("receipt %d gives %+v (%v)", i, answer, err)
			}
		}
	}

	s.rotate(publisher.RotationConfig{Compromised: true})
	put(t, c, "AAPL", "3")
	recalled, err := client.RecallTrust(s.Trust, stateDir)
	rig.Must(t, err)
	for _, receipt := range receipts {
		_, err := client.Verify(recalled, receipt)
		expectError(t, err, client.ErrCompromised)
		answer, err := client.VerifyWith(recalled, receipt, client.VerifyOptions{AllowCompromised: true})
		if err != nil || !answer.Compromised || !answer.Results[0].Compromised {
			t.Errorf("the answer is %+v (%v)", answer, err)
		}
	}
	_, err = client.Verify(recalled, receiptOf(t, c, "AAPL"))
	rig.Must(t, err)
}

func TestHistoryRunsAcrossRotations(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	s := newSite(t, publisher.InitConfig{}, 0)
	s.Publisher(publisher.Config{ValidFor: 3 * time.Second})
	s.Mirror(mirror.Config{History: mirror.AllHistory, HistoryDir: t.TempDir()})
	c := s.Client(client.Config{})
	// A past read shows that the mirror has begun to record the generation.
	putAndAwaitHistory := func(value string) client.Commit {
		commit := put(t, c, "AAPL", value)
		_, err := c.At(events.AtEpoch(commit.Epoch)).Get(t.Context(), "AAPL")
		rig.Must(t, err)
		return commit
	}
	first := putAndAwaitHistory("1")
	put(t, c, "AAPL", "2")
	s.rotate(publisher.RotationConfig{})
	putAndAwaitHistory("3")
	s.rotate(publisher.RotationConfig{})
	last := putAndAwaitHistory("4")

	c = s.Client(client.Config{})
	expectValue(t, c, "AAPL", "4")
	past, err := c.At(events.AtEpoch(first.Epoch)).Lookup(t.Context(), "AAPL")
	rig.Must(t, err)
	receipt, err := past.Receipt.MarshalJSON()
	rig.Must(t, err)
	if verified, err := client.Verify(s.Trust, receipt); err != nil || string(verified.Results[0].Value) != "1" {
		t.Errorf("the past receipt gives %+v (%v)", verified, err)
	}
	history := func(c *client.Client, options client.HistoryOptions) (values string) {
		for r, err := range c.History(t.Context(), "AAPL", options) {
			rig.Must(t, err)
			values += string(r.Value) + map[bool]string{true: "!"}[r.Compromised]
		}
		return values
	}
	if all, part := history(c, client.HistoryOptions{}), history(c, client.HistoryOptions{After: events.AtTime(past.Results[0].Issued), Until: events.AtEpoch(last.Epoch - 1)}); all != "1234" || part != "123" {
		t.Errorf("the histories are %s and %s", all, part)
	}
	_, err = c.LookupHistory(t.Context(), "AAPL", client.HistoryOptions{After: events.AtEpoch(first.Epoch)})
	expectError(t, err, client.ErrInvalid)
	_, err = c.LookupHistory(t.Context(), "AAPL", client.HistoryOptions{})
	expectError(t, err, client.ErrInvalid)

	// The watch replays two generations, runs on into the third, and then meets a rotation.
	var seen []string
	for event, err := range c.WatchEvents(t.Context(), client.WatchOptions{Since: events.AtEpoch(first.Epoch)}) {
		if errors.As(err, new(*client.LapseError)) {
			continue
		}
		rig.Must(t, err)
		if event.Kind == client.Changed {
			seen = append(seen, string(event.Value))
		}
		if len(seen) == 3 && event.Kind == client.Synced {
			seen = append(seen, "rotation")
			s.rotate(publisher.RotationConfig{Compromised: true})
			put(t, c, "AAPL", "5")
		}
		if len(seen) == 5 {
			break
		}
	}
	if !slices.Equal(seen, []string{"2", "3", "4", "rotation", "5"}) {
		t.Errorf("the watch gave %v", seen)
	}

	_, err = c.At(events.AtEpoch(first.Epoch)).Get(t.Context(), "AAPL")
	expectError(t, err, client.ErrCompromised)
	lenient := s.Client(client.Config{AllowCompromised: true})
	expectValue(t, lenient, "AAPL", "5")
	if strict, marked := history(c, client.HistoryOptions{}), history(lenient, client.HistoryOptions{}); strict != "45" || marked != "!1!2!3!4!5" {
		t.Errorf("the histories are %s and %s", strict, marked)
	}
}

func TestARotationFitsInANearlyFullStream(t *testing.T) {
	t.Parallel()
	s := newSite(t, publisher.InitConfig{}, 0)
	s.Publisher(publisher.Config{Retention: eventlog.Retention{MaxBytes: 1 << 20}})
	s.Mirror(mirror.Config{})
	c := s.Client(client.Config{})
	value := strings.Repeat("x", 20<<10)
	var err error
	for i := 0; err == nil; i++ {
		_, err = c.Put(t.Context(), fmt.Sprint("key", i), []byte(value))
	}
	expectError(t, err, client.ErrRefused)
	for range 2 {
		s.rotate(publisher.RotationConfig{})
	}
	_, err = c.Delete(t.Context(), "key1")
	rig.Must(t, err)
	expectValue(t, c, "key0", value)
}

func TestARotationGoesOnIfItsSignedRootIsCopiedIntoTheFolder(t *testing.T) {
	t.Parallel()
	s := newSite(t, publisher.InitConfig{}, 0)
	s.Publisher(publisher.Config{})
	request, err := publisher.RequestRotation(t.Context(), s.Dir, withDefaults(publisher.RotationConfig{}))
	rig.Must(t, err)
	signed, err := publisher.SignRequest(request, s.rootKey, "")
	rig.Must(t, err)
	rig.Must(t, os.WriteFile(filepath.Join(s.Dir, publisher.RootFile), signed.File(), 0o644))
	_, err = publisher.AwaitRotation(t.Context(), s.Dir, rig.Patience)
	rig.Must(t, err)
	put(t, s.Client(client.Config{}), "AAPL", "1")
}
