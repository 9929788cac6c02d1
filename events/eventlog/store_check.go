package eventlog

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"os"

	bolt "go.etcd.io/bbolt"

	"github.com/vouch/vouch/events/eventlog/internal/boltcheck"
)

// check returns nil if the file is a store of this dictionary that bbolt can safely use.
func (s *Store) check(tx *bolt.Tx) error {
	if err := checkPages(tx); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	meta := tx.Bucket(metaBucket)
	if meta == nil || tx.Bucket(recordsBucket) == nil {
		return fmt.Errorf("%w: it holds no log", ErrDamaged)
	}
	if err := checkVersion(meta.Get(versionKey)); err != nil {
		return err
	}
	if !bytes.Equal(meta.Get(dictionaryKey), s.dictionary.Params.ID[:]) {
		return fmt.Errorf("%w, or belongs to another dictionary than the trust file", ErrDamaged)
	}
	return nil
}

func checkPages(tx *bolt.Tx) error {
	file, err := os.Open(tx.DB().Path())
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // It was only read.
	info, err := file.Stat()
	if err != nil || info.Size() < tx.Size() {
		return errors.New("it is cut short")
	}
	return boltcheck.Check(file, tx.DB().Info().PageSize, uint64(tx.ID()))
}

// checkVersion tells a later format from damage. Only numbers with an odd count of
// one bits (1, 2, 4, 7 and so on) are given to formats, so that a flipped bit never
// turns one into another.
func checkVersion(stored []byte) error {
	switch {
	case len(stored) != 1 || bits.OnesCount8(stored[0])%2 == 0:
		return fmt.Errorf("%w: its format version is unreadable", ErrDamaged)
	case stored[0] != storeVersion:
		return errors.New("in a later format than this release reads; use the release that wrote it")
	}
	return nil
}

// dropDamagedHistory checks the records before the newest snapshot. The state does not
// need them, so damage there costs only the records up to the next snapshot after it.
// If they stayed, the appender would take an altered one for another publisher's.
func (s *Store) dropDamagedHistory() error {
	snapshots, err := s.list(kindSnapshot, 0)
	if err != nil {
		return err
	}
	for next := len(snapshots) - 1; next > 0; next-- {
		s.dropped = s.checkRecords(snapshots[next-1], snapshots[next])
		if s.dropped != nil {
			return s.trim(len(snapshots) - next)
		}
	}
	return nil
}

// checkRecords checks a snapshot, and the epochs after it up to the last.
func (s *Store) checkRecords(snapshot, last uint64) error {
	_, err := s.record(kindSnapshot, snapshot)
	for epoch := snapshot + 1; err == nil && epoch <= last; epoch++ {
		_, err = s.record(kindEpoch, epoch)
	}
	return err
}
