package publisher

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"github.com/gofrs/flock"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/durable"
	"github.com/vouch/vouch/internal/roots"
)

// RotationFolder, in a publisher's folder, holds the next generation's key until a rotation ends.
const RotationFolder = "rotation"

// A stage is the folder through which [Rotate] and the publisher pass a rotation to each other.
// Its files appear in this order, each in one step, so that a crash leaves a state that
// either of them can go on from:
//
//	publisher.key  the next generation's key, written by RequestRotation
//	request.json   what the root key is to sign, likewise
//	root.json      the signed root, written by AcceptRoot; the publisher now begins
//	retiring       the term in which the publisher signs its retirement
//	journal.db     the next generation's journal; there is now no way back
//	outcome.json   that the next generation serves, or why the rotation has failed
//
// Between the last two, the key, the root and the journal move into the publisher's folder.
type stage struct{ dir string } // the publisher's folder

const (
	requestFile  = "request.json"
	retiringFile = "retiring"
	outcomeFile  = "outcome.json"
)

func (s stage) folder() string          { return filepath.Join(s.dir, RotationFolder) }
func (s stage) path(name string) string { return filepath.Join(s.folder(), name) }

// lock returns the lock that a publisher holds while it rotates, and anyone else while it
// changes more than one of the stage's files.
func (s stage) lock() *flock.Flock {
	return flock.New(s.folder()+".lock", flock.SetPermissions(0o644))
}

func (s stage) has(name string) bool {
	_, err := os.Lstat(s.path(name))
	return err == nil
}

// write gives the file to the owner of the publisher's folder, who may not be the caller.
func (s stage) write(name string, data []byte) error {
	if err := os.MkdirAll(s.folder(), 0o700); err != nil {
		return err
	}
	if err := replaceDurably(s.path(name), data, 0o600); err != nil {
		return err
	}
	return errors.Join(copyOwner(s.dir, s.folder()), copyOwner(s.dir, s.path(name)), durable.SyncDir(s.dir))
}

// clear removes the stage. The signed root goes first, so that no publisher begins on the rest.
func (s stage) clear() error {
	if err := removeIfPresent(s.path(RootFile)); err != nil {
		return err
	}
	return os.RemoveAll(s.folder())
}

func removeIfPresent(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// request returns nil if the stage has no readable request.
func (s stage) request() *events.DelegationRequest {
	data, _ := os.ReadFile(s.path(requestFile))
	request, err := events.ParseDelegationRequest(data)
	if err != nil || request.Dictionary == nil {
		return nil
	}
	return request
}

// signer returns the stage's key, if that is d's.
func (s stage) signer(d *events.Dictionary) (*events.Signer, error) {
	data, err := os.ReadFile(s.path(KeyFile))
	if err != nil {
		return nil, err
	}
	return d.ParseSigner(data)
}

// signedRoot returns nil if the stage has no readable root.
func (s stage) signedRoot() *events.Root {
	root, _ := roots.Read(s.path(RootFile))
	return root
}

// waiting returns the stage's signed root if it is later than held, and otherwise nil.
func (s stage) waiting(held *events.Root) *events.Root {
	signed := s.signedRoot()
	if later, err := roots.Later(held, signed); err != nil || later == held {
		return nil
	}
	return signed
}

// holdsKeyOf reports whether a root's newest delegation is to the stage's key.
func (s stage) holdsKeyOf(root *events.Root) bool {
	_, err := s.signer(root.Newest().Dictionary)
	return err == nil
}

// accept takes the signed root of the rotation that the stage has prepared.
func (s stage) accept(signed *events.Root) error {
	if !s.holdsKeyOf(signed) {
		return fmt.Errorf("the signed file delegates to a key that is in neither %s nor %s; accept it in the folder that made the request, or make a new request", s.dir, s.folder())
	}
	return s.write(RootFile, signed.File())
}

// readRootInForce reads the publisher's root file. An operator may have copied a rotation's
// signed root over that. The rotation is then accepted, and left out of the result.
func (s stage) readRootInForce() (*events.Root, error) {
	root, err := roots.Read(filepath.Join(s.dir, RootFile))
	if root == nil || !s.holdsKeyOf(root) {
		return root, err
	}
	if err := s.accept(root); err != nil {
		return nil, err
	}
	next, _ := root.Generation(root.Newest().Dictionary.Params.ID)
	return events.NewRoot(root.After(0)[:next.FirstDelegation-1])
}

// noteRetiring records the term in which the retirement is signed. A retirement that loses
// its place in the log misstates where the generation ends, and anyone may have seen it. It
// is harmless as long as the successor that has signed it never begins, so no other term may use that.
func (s stage) noteRetiring(term uint64) error {
	text := strconv.FormatUint(term, 10)
	before, err := os.ReadFile(s.path(retiringFile))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return s.write(retiringFile, []byte(text))
	case err == nil && string(before) != text:
		return errors.New("there has been a takeover since this rotation began")
	}
	return err
}

// finishMove puts a committed generation in the old one's place. It does nothing if there is
// none, and may be interrupted at any point. The caller holds the lock.
func (s stage) finishMove(step func(string)) error {
	if !s.has(JournalFile) {
		return nil
	}
	signed, err := roots.Read(s.path(RootFile))
	if signed == nil {
		return errors.Join(fmt.Errorf("%s has a journal but no root", s.folder()), err)
	}
	newest := signed.Newest()
	journal := filepath.Join(s.dir, JournalFile)
	for _, move := range []struct {
		name string
		do   func() error
	}{
		{"moved the root", func() error { return roots.Save(filepath.Join(s.dir, RootFile), signed) }},
		{"set the old journal aside", func() error { return renameIfPresent(journal, oldJournalPath(s.dir, newest.Generation-1)) }},
		{"moved the key", func() error { return renameIfPresent(s.path(KeyFile), filepath.Join(s.dir, KeyFile)) }},
		{"wrote the trust file", func() error { return writeTrustFile(s.dir, newest.Dictionary) }},
		{"moved the journal", func() error { return os.Rename(s.path(JournalFile), journal) }},
	} {
		if err := move.do(); err != nil {
			return err
		}
		if err := errors.Join(durable.SyncDir(s.dir), durable.SyncDir(s.folder())); err != nil {
			return err
		}
		step(move.name)
	}
	return nil
}

func renameIfPresent(from, to string) error {
	if err := os.Rename(from, to); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func oldJournalPath(dir string, generation int) string {
	return filepath.Join(dir, fmt.Sprintf("%s.generation-%d", JournalFile, generation))
}

// retirementPath names the publisher's copy of a retirement, which outlasts a lost stream.
func retirementPath(dir string, generation int) string {
	return filepath.Join(dir, fmt.Sprintf("retirement.generation-%d", generation))
}

func writeTrustFile(dir string, d *events.Dictionary) error {
	return replaceDurably(filepath.Join(dir, TrustFile), d.TrustFile(), 0o644)
}

// A stageOutcome is the content of outcomeFile.
type stageOutcome struct {
	Version     int    `json:"version"`
	Error       string `json:"error,omitempty"`
	Keys        int    `json:"keys"`
	PauseMillis int64  `json:"pause_ms"`
}

func (s stage) writeOutcome(o stageOutcome) error {
	o.Version = 1
	data, err := json.Marshal(o)
	if err != nil {
		return err
	}
	return s.write(outcomeFile, data)
}

// outcome returns nil while there is none.
func (s stage) outcome() *stageOutcome {
	var o stageOutcome
	data, _ := os.ReadFile(s.path(outcomeFile))
	if json.Unmarshal(data, &o) != nil || o.Version != 1 {
		return nil
	}
	return &o
}

// fail ends a rotation that has not been committed. Its key is never used.
func (s stage) fail(cause error) error {
	return errors.Join(removeIfPresent(s.path(RootFile)), removeIfPresent(s.path(KeyFile)), s.writeOutcome(stageOutcome{Error: cause.Error()}))
}
