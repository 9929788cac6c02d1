package publisher

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/events"
)

func TestOnlyAJournalThatLacksNothingBeginsTheNextGenerationUnasked(t *testing.T) {
	for name, c := range map[string]struct {
		ending
		want bool
	}{
		"the leader that retired":            {ending{wasLeader: true, isRetired: true, endsWithOurs: true}, true},
		"a deposed leader":                   {ending{wasLeader: true}, false},
		"a leader whose successor retired":   {ending{wasLeader: true, isRetired: true}, false},
		"a deposed leader, after a theft":    {ending{wasLeader: true, compromised: true}, true},
		"a leader whose delegation is out":   {ending{wasLeader: true, isRetired: true, isAnnounced: true}, true},
		"a standby":                          {ending{isRetired: true, endsWithOurs: true}, false},
		"a standby, after a theft":           {ending{isRetired: true, compromised: true}, false},
		"a recovery after a retirement":      {ending{isRetired: true, recovering: true}, true},
		"a recovery that lost to a takeover": {ending{recovering: true}, false},
	} {
		if got := mayHandOver(c.ending); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

// A rootedFolder is a publisher's folder with a root, on which nothing runs.
type rootedFolder struct {
	t        *testing.T
	dir, key string
}

func newRootedFolder(t *testing.T) *rootedFolder {
	f := &rootedFolder{t: t, dir: newFixture(t, InitConfig{}).config.Dir, key: filepath.Join(t.TempDir(), "root.key")}
	f.accept(f.sign(RequestRoot(f.dir, time.Hour)))
	return f
}

func (f *rootedFolder) sign(request *events.DelegationRequest, err error) *events.Root {
	f.t.Helper()
	must(f.t, err)
	signed, err := SignRequest(request, f.key, "")
	must(f.t, err)
	return signed
}

func (f *rootedFolder) accept(signed *events.Root) (rotates bool) {
	f.t.Helper()
	rotates, err := AcceptRoot(f.dir, signed)
	must(f.t, err)
	return rotates
}

func (f *rootedFolder) expectRefusal(signed *events.Root, words string) {
	f.t.Helper()
	if _, err := AcceptRoot(f.dir, signed); err == nil || !strings.Contains(err.Error(), words) {
		f.t.Errorf("the error is %v, want %q", err, words)
	}
}

func (f *rootedFolder) requestRotation() (*events.DelegationRequest, error) {
	return RequestRotation(f.t.Context(), f.dir, RotationConfig{Trapdoor: testdata.Trapdoor(2048)})
}

func TestAReplacementThatIsSignedTwiceOrNeverAcceptedLosesNoRootKey(t *testing.T) {
	f := newRootedFolder(t)
	request, err := RequestRenewal(f.dir, 0)
	must(t, err)
	request.ReplacesRootKey = true
	first := f.sign(request, nil)
	if again := f.sign(request, nil); again.Newest().RootKey != first.Newest().RootKey {
		t.Fatal("the second signing has replaced the key that the first names")
	}
	// Neither is accepted, so the old key must still sign.
	f.accept(f.sign(RequestRenewal(f.dir, 0)))
	f.expectRefusal(first, "make a new request")
}

func TestAFolderAcceptsOnlyDelegationsToItsOwnKeys(t *testing.T) {
	f := newRootedFolder(t)
	if _, err := RequestRoot(f.dir, 0); !errors.Is(err, fs.ErrExist) {
		t.Errorf("a second root gives %v", err)
	}
	f.expectRefusal(newRootedFolder(t).sign(RequestRoot(newFixture(t, InitConfig{}).config.Dir, 0)), "does not go on from")

	rotation := f.sign(f.requestRotation())
	must(t, os.RemoveAll(stage{f.dir}.folder()))
	f.expectRefusal(rotation, "a key that is in neither")

	renewal := f.sign(RequestRenewal(f.dir, 0))
	rotation = f.sign(f.requestRotation())
	for range 2 {
		if !f.accept(rotation) {
			t.Error("the rotation does not wait for the publisher")
		}
	}
	f.expectRefusal(renewal, "has yet to finish")
}

func TestASignedRotationThatIsCopiedOverTheRootFileIsAccepted(t *testing.T) {
	f := newRootedFolder(t)
	signed := f.sign(f.requestRotation())
	must(t, os.WriteFile(filepath.Join(f.dir, RootFile), signed.File(), 0o644))
	s := stage{f.dir}
	inForce, err := s.readRootInForce()
	must(t, err)
	if inForce.Newest().Generation != 1 || s.waiting(inForce) == nil || !f.accept(signed) {
		t.Errorf("generation %d is in force, and the rotation does not wait", inForce.Newest().Generation)
	}
}

func TestNoSecondRotationIsSignedWhileOneWaits(t *testing.T) {
	for name, handIn := range map[string]func(*rootedFolder, *events.Root){
		"accepted": func(f *rootedFolder, signed *events.Root) { f.accept(signed) },
		"copied over the root file": func(f *rootedFolder, signed *events.Root) {
			must(t, os.WriteFile(filepath.Join(f.dir, RootFile), signed.File(), 0o644))
		},
	} {
		f := newRootedFolder(t)
		signed := f.sign(f.requestRotation())
		handIn(f, signed)
		c := RotationConfig{Compromised: true, Timeout: time.Millisecond, Trapdoor: testdata.Trapdoor(2048)}
		if _, err := Rotate(t.Context(), f.dir, f.key, c); err == nil || !strings.Contains(err.Error(), "has yet to finish") {
			t.Errorf("%s: another rotation gives %v", name, err)
		}
		c.Compromised = false
		if _, err := Rotate(t.Context(), f.dir, f.key, c); !errors.Is(err, ErrNoPublisher) {
			t.Errorf("%s: the same rotation gives %v", name, err)
		}
		if s := (stage{f.dir}); !sameDelegations(s.signedRoot(), signed) || !s.holdsKeyOf(signed) {
			t.Errorf("%s: the first rotation no longer waits", name)
		}
	}
}
