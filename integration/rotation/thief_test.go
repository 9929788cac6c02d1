package rotation

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func copyFolder(t *testing.T, s *site) string {
	return copyFiles(t, s.Dir, t.TempDir(), publisher.KeyFile, publisher.TrustFile, publisher.RootFile, publisher.WriterKeyFile, publisher.JournalFile)
}

func TestAThiefWithItsOwnBrokerFoolsOnlyAnUninformedReaderAndOnlyUntilTheExpiry(t *testing.T) {
	t.Parallel()
	const life = time.Hour
	s := newSite(t, publisher.InitConfig{}, life)
	thief := rig.Open(t, copyFolder(t, s))
	thief.Trust = s.Trust
	thief.StartBroker()
	// Its answers stay fresh for longer than the delegation does.
	thief.Publisher(publisher.Config{ValidFor: 3 * life})
	thief.Mirror(mirror.Config{})
	put(t, thief.Client(client.Config{}), "AAPL", "0.01")

	s.Publisher(publisher.Config{})
	s.Mirror(mirror.Config{})
	s.rotate(publisher.RotationConfig{Compromised: true})
	stateDir := t.TempDir()
	put(t, s.Client(client.Config{StateDir: stateDir}), "AAPL", "191.24")

	// This is the window that docs/security.md admits to. It also shows that the thief's answers do arrive.
	uninformed := thief.Client(client.Config{})
	expectValue(t, uninformed, "AAPL", "0.01")
	forged := receiptOf(t, uninformed, "AAPL")

	const brief = 500 * time.Millisecond
	informed := thief.Client(client.Config{StateDir: stateDir, Timeout: brief, WriteTimeout: brief})
	late := thief.Client(client.Config{Now: func() time.Time { return time.Now().Add(life) }, Timeout: brief, WriteTimeout: brief})
	for reader, want := range map[*client.Client]error{informed: client.ErrForged, late: events.ErrDelegationExpired} {
		rig.Eventually(t, func() error {
			result, err := reader.Get(t.Context(), "AAPL")
			if err == nil {
				t.Fatalf("a reader accepted %+v", result)
			}
			if errors.Is(err, want) {
				return nil
			}
			return err
		})
		for result, err := range reader.Scan(t.Context(), client.Range{}) {
			if err == nil {
				t.Errorf("a scan gave %+v", result)
			}
		}
		for result, err := range reader.Watch(t.Context(), "AAPL") {
			if err == nil {
				t.Errorf("a watch gave %+v", result)
			}
			break
		}
		if commit, err := reader.Put(t.Context(), "AAPL", nil); err == nil {
			t.Errorf("a writer believed %+v", commit)
		}
	}
	_, err := client.Verify(informed.Root().File(), forged)
	expectError(t, err, client.ErrCompromised)
}

func TestOnlyACompromisedRotationGoesOnAfterAThiefHasTakenOver(t *testing.T) {
	t.Parallel()
	s := newSite(t, publisher.InitConfig{}, 0)
	stolen := copyFolder(t, s)
	leader := s.Publisher(publisher.Config{})
	s.Mirror(mirror.Config{})
	c := s.Client(client.Config{})
	put(t, c, "AAPL", "191.24")
	thief := s.Publisher(publisher.Config{Dir: stolen, Recover: true})
	if leader.Wait() == nil {
		t.Fatal("the leader was not deposed")
	}
	put(t, c, "AAPL", "0.01")

	planned := withDefaults(publisher.RotationConfig{})
	planned.Timeout = time.Millisecond
	_, err := publisher.Rotate(t.Context(), s.Dir, s.rootKey, planned)
	expectError(t, err, publisher.ErrNoPublisher)
	if s.StartPublisher(publisher.Config{}).Wait() == nil {
		t.Fatal("the deposed leader went on")
	}
	if _, err = publisher.AwaitRotation(t.Context(), s.Dir, rig.Patience); err == nil || !strings.Contains(err.Error(), "has taken over") {
		t.Fatalf("the planned rotation gave %v", err)
	}

	s.carryOut(publisher.RequestRotation(t.Context(), s.Dir, withDefaults(publisher.RotationConfig{Compromised: true})))
	s.Publisher(publisher.Config{})
	_, err = publisher.AwaitRotation(t.Context(), s.Dir, rig.Patience)
	rig.Must(t, err)
	if thief.Wait() == nil {
		t.Error("the thief's publisher was not stopped")
	}
	put(t, c, "MSFT", "1")
	expectValue(t, c, "AAPL", "191.24")
}

func TestASeriesBelievesNoAcknowledgementAfterTheExpiry(t *testing.T) {
	t.Parallel()
	const life = time.Hour
	s := newSite(t, publisher.InitConfig{}, life)
	s.Publisher(publisher.Config{})
	s.Mirror(mirror.Config{})
	value := strings.Repeat("1", 50_000)
	// By the writer's clock, the delegation expires as soon as the value has been sent.
	startWrite := func(key string, timeout time.Duration) (wait func() (uint64, error)) {
		conn := s.Conn()
		now := func() time.Time {
			if conn.Stats().OutBytes < uint64(len(value)) {
				return time.Now()
			}
			return time.Now().Add(life)
		}
		series := s.Client(client.Config{Conn: conn, Now: now, WriteTimeout: timeout}).NewWriteSeries()
		wait, err := series.Start(t.Context(), client.Write{Changes: []client.Change{{Key: key, Value: []byte(value)}}})
		rig.Must(t, err)
		return wait
	}
	reader := s.Client(client.Config{})

	_, err := startWrite("AAPL", 3*time.Second)()
	expectError(t, err, client.ErrOutcomeUnknown)
	expectError(t, err, events.ErrDelegationExpired)
	expectValue(t, reader, "AAPL", value)

	wait := startWrite("MSFT", rig.Patience)
	expectValue(t, reader, "MSFT", value)
	s.carryOut(publisher.RequestRenewal(s.Dir, 3*life))
	_, err = wait()
	rig.Must(t, err)
}
