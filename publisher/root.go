package publisher

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/roots"
)

// Every change to a root takes three steps, so that the root key can stay on a machine
// without a network: a request is made from the publisher's folder, [SignRequest] signs it,
// and [AcceptRoot] puts the result in the folder. A running publisher announces it from there.

// The files that a root adds to a publisher's folder. The key belongs elsewhere.
const (
	RootFile    = "root.json"
	RootKeyFile = "root.key"
)

// DefaultDelegation is how long a first delegation lasts, unless the request says otherwise.
// A later one lasts as long as the one before it.
const DefaultDelegation = 90 * 24 * time.Hour

// ErrNoRoot says that a dictionary has no root yet.
var ErrNoRoot = errors.New("the dictionary has no root; give it one with publisher.RequestRoot")

// RequestRoot returns the request for the first delegation of the dictionary in dir. If that
// has a root already, the error matches [fs.ErrExist]. validFor may be 0.
func RequestRoot(dir string, validFor time.Duration) (*events.DelegationRequest, error) {
	path := filepath.Join(dir, RootFile)
	if _, err := os.Lstat(path); err == nil {
		return nil, &fs.PathError{Op: "will not overwrite", Path: path, Err: fs.ErrExist}
	}
	if err := checkIsPublisherDir(dir); err != nil {
		return nil, err
	}
	signer, err := readSigner(Config{Dir: dir}, nil)
	if err != nil {
		return nil, err
	}
	request, err := newRequest(nil, cmp.Or(validFor, DefaultDelegation))
	if err == nil {
		request.Dictionary = signer.Dictionary
	}
	return request, err
}

// RequestRenewal returns the request for a delegation that lasts from now on, for validFor
// unless that is 0. Set its ReplacesRootKey to change the root key as well.
func RequestRenewal(dir string, validFor time.Duration) (*events.DelegationRequest, error) {
	root, err := readRoot(dir)
	if err != nil {
		return nil, err
	}
	if err := checkNoRotationWaits(dir, root); err != nil {
		return nil, err
	}
	return newRequest(root, validFor)
}

func newRequest(root *events.Root, validFor time.Duration) (*events.DelegationRequest, error) {
	if validFor == 0 {
		validFor = root.Newest().Expires.Sub(root.Newest().Begins)
	}
	if validFor < time.Second {
		return nil, errors.New("a delegation must last for at least a second")
	}
	now := time.Now()
	return &events.DelegationRequest{Root: root, Begins: now, Expires: now.Add(validFor)}, nil
}

func readRoot(dir string) (*events.Root, error) {
	if err := checkIsPublisherDir(dir); err != nil {
		return nil, err
	}
	root, err := roots.Read(filepath.Join(dir, RootFile))
	if root == nil {
		return nil, cmp.Or(err, ErrNoRoot)
	}
	return root, nil
}

// checkNoRotationWaits keeps two different delegations from getting one number.
func checkNoRotationWaits(dir string, root *events.Root) error {
	if (stage{dir}).waiting(root) != nil {
		return errors.New("a signed rotation has yet to finish; finish it first, by starting the publisher and repeating the command that began it")
	}
	return nil
}

// AcceptRoot checks a signed root, and puts it in the publisher's folder. If it delegates to
// the generation that [RequestRotation] has prepared, the publisher begins to rotate, and
// AcceptRoot reports so: [AwaitRotation] then waits for it. Accepting a root twice is harmless.
func AcceptRoot(dir string, signed *events.Root) (rotates bool, err error) {
	if err := checkIsPublisherDir(dir); err != nil {
		return false, err
	}
	path := filepath.Join(dir, RootFile)
	held, err := roots.Read(path)
	if err != nil {
		return false, err
	}
	later, err := roots.Later(held, signed)
	if err != nil {
		return false, fmt.Errorf("the signed file does not go on from %s: %w; make a new request", path, err)
	}
	s := stage{dir}
	if staged := s.signedRoot(); staged != nil && sameDelegations(staged, signed) {
		return true, nil
	}
	if later == held && !s.holdsKeyOf(held) {
		return false, nil
	}
	if err := cmp.Or(later.Newest().CheckFresh(time.Now()), checkNoRotationWaits(dir, held)); err != nil {
		return false, err
	}
	signer, err := readSigner(Config{Dir: dir}, held)
	if err != nil {
		return false, err
	}
	if later.Newest().Dictionary.Params.ID == signer.Params.ID {
		return false, roots.Save(path, later)
	}
	return true, s.accept(later)
}

func sameDelegations(a, b *events.Root) bool {
	_, err := roots.Later(a, b)
	return err == nil && a.Newest().Number == b.Newest().Number
}
