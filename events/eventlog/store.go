package eventlog

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"runtime/debug"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/vouch/vouch/events"
)

// ErrDamaged reports a store that is truncated, corrupt or another dictionary's.
var ErrDamaged = errors.New("damaged")

// A Store holds snapshots and the epochs after them in one bbolt file: a
// publisher's journal, or a mirror's local state.
//
// The bucket "meta" holds the format version, the dictionary's id, the term that
// the journal leads and where its stream was last found. In "records" a key is a kind, an epoch and an index.
// Index 0 is a record's header (the body's SHA-256, then the seal); it is written
// last, and makes the record count. The others are the pieces of its body.
type Store struct {
	db         *bolt.DB
	dictionary *events.Dictionary
	logBytes   atomic.Int64 // of the epochs since the newest snapshot
	// dropped is the damage for which older records were dropped on loading, if any.
	dropped error
}

// storeVersion is the format that this release writes. See [checkVersion] before changing it.
const storeVersion = 1

var (
	metaBucket    = []byte("meta")
	recordsBucket = []byte("records")

	versionKey    = []byte("version")
	dictionaryKey = []byte("dictionary")
	termKey       = []byte("term")
	homeKey       = []byte("home")
)

// StoreOptions say how to open a [Store].
type StoreOptions struct {
	Create   bool // if the file is missing
	Unsynced bool // for state that can be had again
}

// OpenStore opens and locks the store at path.
func OpenStore(path string, d *events.Dictionary, options StoreOptions) (*Store, error) {
	s := &Store{dictionary: d}
	writable := bolt.Options{NoSync: options.Unsynced, NoGrowSync: options.Unsynced}
	info, err := os.Stat(path)
	switch {
	case options.Create && errors.Is(err, fs.ErrNotExist):
		err = s.create(path, writable)
	case err != nil:
		return nil, err
	case info.Size() == 0:
		err = fmt.Errorf("%w: it is empty", ErrDamaged)
	default:
		err = s.openExisting(path, writable)
	}
	if err != nil {
		return nil, fmt.Errorf("%s is %w", path, err)
	}
	return s, nil
}

func (s *Store) create(path string, options bolt.Options) error {
	if err := s.open(path, options); err != nil {
		return err
	}
	err := s.db.Update(s.format)
	if err != nil {
		_ = s.db.Close() // The first error is the one to report.
	}
	return err
}

// openExisting checks the file read-only first, because opening it to write makes
// bbolt rely on more of it.
func (s *Store) openExisting(path string, options bolt.Options) error {
	if err := s.open(path, bolt.Options{ReadOnly: true}); err != nil {
		return err
	}
	err := recoverCorruption(func() error { return s.db.View(s.check) })
	if err := errors.Join(err, s.db.Close()); err != nil {
		return err
	}
	return s.open(path, options)
}

func (s *Store) open(path string, options bolt.Options) error {
	return recoverCorruption(func() (err error) {
		options.Timeout = 200 * time.Millisecond
		s.db, err = bolt.Open(path, 0o600, &options)
		var system *fs.PathError
		switch {
		case errors.Is(err, bolterrors.ErrTimeout):
			return errors.New("in use by another process; stop that one, or choose another folder")
		case errors.As(err, &system):
			return fmt.Errorf("out of reach: %w", err)
		case err != nil:
			return fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		s.db.AllocSize = 256 << 10 // the default grows the file in steps of 16 MiB
		return nil
	})
}

// recoverCorruption turns bbolt's panics on a corrupt file, and faults in its map
// of a truncated one, into errors.
func recoverCorruption(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", ErrDamaged, cause)
		}
	}()
	return f()
}

func (s *Store) format(tx *bolt.Tx) error {
	meta, err := tx.CreateBucket(metaBucket)
	if err != nil {
		return err
	}
	_, err = tx.CreateBucket(recordsBucket)
	return errors.Join(err, meta.Put(versionKey, []byte{storeVersion}), meta.Put(dictionaryKey, s.dictionary.Params.ID[:]))
}

// Close syncs and releases the store.
func (s *Store) Close() error { return errors.Join(s.db.Sync(), s.db.Close()) }

func (s *Store) view(f func(*bolt.Bucket) error) error {
	return recoverCorruption(func() error { return s.db.View(func(tx *bolt.Tx) error { return f(tx.Bucket(recordsBucket)) }) })
}

func (s *Store) update(f func(*bolt.Bucket) error) error {
	return recoverCorruption(func() error {
		return s.db.Update(func(tx *bolt.Tx) error {
			records := tx.Bucket(recordsBucket)
			records.FillPercent = 1 // keys only ever arrive in order
			return f(records)
		})
	})
}

// Term returns the term that this journal leads, or 0 if it follows.
func (s *Store) Term() (term uint64, err error) {
	err = s.view(func(b *bolt.Bucket) error {
		if v := b.Tx().Bucket(metaBucket).Get(termKey); len(v) == 8 {
			term = binary.BigEndian.Uint64(v)
		}
		return nil
	})
	return term, err
}

// SetTerm records what Term returns.
func (s *Store) SetTerm(term uint64) error {
	return s.update(func(b *bolt.Bucket) error {
		return b.Tx().Bucket(metaBucket).Put(termKey, binary.BigEndian.AppendUint64(nil, term))
	})
}

// home returns where the journal's stream was last found. A record that is missing
// or damaged gives the zero value.
//
// The record holds a CRC-32 of the rest, the stream's time of creation in
// nanoseconds since 1970, and the prefix.
func (s *Store) home() (home streamHome, err error) {
	err = s.view(func(b *bolt.Bucket) error {
		v := b.Tx().Bucket(metaBucket).Get(homeKey)
		if len(v) > 4+8 && binary.BigEndian.Uint32(v) == crc32.ChecksumIEEE(v[4:]) {
			home.created = time.Unix(0, int64(binary.BigEndian.Uint64(v[4:])))
			home.prefix = string(v[4+8:])
		}
		return nil
	})
	return home, err
}

func (s *Store) setHome(home streamHome) error {
	fields := binary.BigEndian.AppendUint64(nil, uint64(home.created.UnixNano()))
	fields = append(fields, home.prefix...)
	checksum := binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(fields))
	return s.update(func(b *bolt.Bucket) error {
		return b.Tx().Bucket(metaBucket).Put(homeKey, append(checksum, fields...))
	})
}
