package client

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/gofrs/flock"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/durable"
)

// latestBasis is the latest basis that the client has accepted. Its file holds
// just that basis, as signed. A signed basis carries its own format version, and can
// serve as evidence of a fork.
type latestBasis struct {
	dictionary *events.Dictionary
	path       string // empty if there is no file
	basis      atomic.Pointer[events.Basis]
	unsaved    atomic.Bool // the file lacks basis

	mu  sync.Mutex // held while saving
	err error      // of the last save
}

func openLatestBasis(dictionary *events.Dictionary, dir string) (*latestBasis, error) {
	s := &latestBasis{dictionary: dictionary}
	if dir != "" {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return nil, err
		}
		s.path = filepath.Join(dir, fmt.Sprintf("seen-%x", dictionary.Params.ID[:6]))
	}
	basis, err := s.read()
	s.basis.Store(&basis)
	return s, err
}

func (s *latestBasis) read() (events.Basis, error) {
	if s.path == "" {
		return events.Basis{}, nil
	}
	data, err := os.ReadFile(s.path)
	if errors.Is(err, fs.ErrNotExist) {
		return events.Basis{}, nil
	}
	if err != nil {
		return events.Basis{}, err
	}
	basis, err := s.dictionary.OpenBasis(data)
	if err != nil {
		return basis, fmt.Errorf("%s is damaged (%w); remove it to forget the latest epoch seen", s.path, err)
	}
	return basis, nil
}

// fork returns a [ForkError] if two bases differ although they have the same stamp.
func fork(seen, offered *events.Basis) error {
	if seen.Stamp == offered.Stamp && !seen.Equal(offered) {
		return &ForkError{*seen, *offered}
	}
	return nil
}

// remember keeps a basis, if it is the latest, in memory and in the file. It returns an
// error only for a fork.
func (s *latestBasis) remember(basis *events.Basis) error {
	if err := s.advance(basis); err != nil {
		return err
	}
	s.persist()
	return nil
}

// advance is like remember, but leaves the file for a later call of persist. A watch may
// accept hundreds of bases a second.
func (s *latestBasis) advance(basis *events.Basis) error {
	for {
		known := s.basis.Load()
		if !known.Before(basis.Stamp) {
			return fork(known, basis)
		}
		if s.basis.CompareAndSwap(known, basis) {
			s.unsaved.Store(true)
			return nil
		}
	}
}

// persist brings the file up to date. A failure is kept for [Client.Close], because the
// answer is still good.
func (s *latestBasis) persist() {
	if s.path == "" || !s.unsaved.Swap(false) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = nil
	if err := s.save(); err != nil {
		s.err = fmt.Errorf("the latest epoch could not be remembered: %w", err)
	}
}

// save writes the basis, unless the file holds a later one. It locks the file, because
// other processes may share it.
func (s *latestBasis) save() error {
	lock := flock.New(s.path + ".lock")
	if err := lock.Lock(); err != nil {
		return err
	}
	defer func() { _ = lock.Unlock() }()
	basis := s.basis.Load()
	if stored, err := s.read(); err == nil && !stored.Before(basis.Stamp) {
		return nil
	}
	return durable.Replace(s.path, basis.Bytes(), 0o666)
}

func (s *latestBasis) failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}
