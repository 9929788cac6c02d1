package eventlog

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"runtime/debug"
	"slices"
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
// The bucket "meta" holds the format version, the dictionary's id and the term
// that the journal leads. In "records" a key is a kind, an epoch and an index.
// Index 0 is a record's header (the body's SHA-256, then the seal); it is written
// last, and makes the record count. The others are the pieces of its body.
type Store struct {
	db         *bolt.DB
	dictionary *events.Dictionary
	logBytes   atomic.Int64 // of the epochs since the newest snapshot
}

const (
	storeVersion = 1
	pieceSize    = 128 << 10
	// A snapshot takes several transactions, so that epochs get in between.
	piecesPerTransaction = 64

	kindEpoch, kindSnapshot = 'e', 's'
)

var (
	metaBucket, recordsBucket          = []byte("meta"), []byte("records")
	versionKey, dictionaryKey, termKey = []byte("version"), []byte("dictionary"), []byte("term")
)

// StoreOptions say how to open a [Store].
type StoreOptions struct {
	Create   bool // if the file is missing
	Unsynced bool // for state that can be had again
}

// OpenStore opens and locks the store at path.
func OpenStore(path string, d *events.Dictionary, options StoreOptions) (*Store, error) {
	info, err := os.Stat(path)
	fresh := options.Create && errors.Is(err, fs.ErrNotExist)
	if err != nil && !fresh {
		return nil, err
	}
	if !fresh && info.Size() == 0 {
		return nil, fmt.Errorf("%s is %w: it is empty", path, ErrDamaged)
	}
	s := &Store{dictionary: d}
	// Opening to write reads more of the file, so a look comes first.
	if !fresh {
		if err = s.open(path, bolt.Options{ReadOnly: true}); err == nil {
			err = errors.Join(guard(func() error { return s.db.View(s.check) }), s.db.Close())
		}
	}
	if err == nil || fresh {
		err = s.open(path, bolt.Options{NoSync: options.Unsynced, NoGrowSync: options.Unsynced})
	}
	if err == nil && fresh {
		if err = s.db.Update(s.format); err != nil {
			_ = s.db.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%s is %w", path, err)
	}
	return s, nil
}

func (s *Store) open(path string, options bolt.Options) error {
	return guard(func() (err error) {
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

// guard turns bbolt's panics on a corrupt file, and faults in its map of a
// truncated one, into errors.
func guard(f func() error) (err error) {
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

func (s *Store) check(tx *bolt.Tx) error {
	if info, err := os.Stat(s.db.Path()); err != nil || info.Size() < tx.Size() {
		return fmt.Errorf("%w: it is cut short", ErrDamaged)
	}
	meta := tx.Bucket(metaBucket)
	switch {
	case meta == nil || tx.Bucket(recordsBucket) == nil:
		return fmt.Errorf("%w: it holds no log", ErrDamaged)
	case !bytes.Equal(meta.Get(versionKey), []byte{storeVersion}):
		return errors.New("in a later format than this release reads; use the release that wrote it")
	case !bytes.Equal(meta.Get(dictionaryKey), s.dictionary.Params.ID[:]):
		return fmt.Errorf("%w, or belongs to another dictionary than the trust file", ErrDamaged)
	}
	return nil
}

// Close syncs and releases the store.
func (s *Store) Close() error { return errors.Join(s.db.Sync(), s.db.Close()) }

func (s *Store) view(f func(*bolt.Bucket) error) error {
	return guard(func() error { return s.db.View(func(tx *bolt.Tx) error { return f(tx.Bucket(recordsBucket)) }) })
}

func (s *Store) update(f func(*bolt.Bucket) error) error {
	return guard(func() error {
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

func recordKey(kind byte, epoch uint64, index int) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64([]byte{kind}, epoch), uint32(index))
}

// remove deletes the records of a kind from one epoch up to but excluding another.
func remove(b *bolt.Bucket, kind byte, from, to uint64) error {
	var keys [][]byte
	c, end := b.Cursor(), recordKey(kind, to, 0)
	for k, _ := c.Seek(recordKey(kind, from, 0)); k != nil && bytes.Compare(k, end) < 0; k, _ = c.Next() {
		keys = append(keys, bytes.Clone(k))
	}
	for _, k := range keys {
		if err := b.Delete(k); err != nil {
			return err
		}
	}
	return nil
}

// Add stores the next epoch, or a snapshot of one that is already there.
func (s *Store) Add(r *events.Record) error { return s.put(r, false) }

// Reset replaces all records by a snapshot, in one step.
func (s *Store) Reset(snapshot *events.Record) error { return s.put(snapshot, true) }

func (s *Store) put(r *events.Record, reset bool) error {
	kind, step, before := byte(kindEpoch), math.MaxInt32, s.logBytes.Load()
	if r.Snapshot {
		kind = kindSnapshot
	}
	if r.Snapshot && !reset {
		step = piecesPerTransaction
		if seal, err := s.seal(kind, r.Basis.Epoch); err != nil || bytes.Equal(seal, r.Seal) {
			return err
		}
	}
	sum := sha256.Sum256(r.Body)
	pieces := slices.Collect(slices.Chunk(r.Body, pieceSize))
	for first := 0; first < len(pieces); first += step {
		err := s.update(func(b *bolt.Bucket) (err error) {
			if reset {
				err = errors.Join(remove(b, kindEpoch, 0, math.MaxUint64), remove(b, kindSnapshot, 0, math.MaxUint64))
			} else if first == 0 {
				err = remove(b, kind, r.Basis.Epoch, r.Basis.Epoch+1)
			}
			for i := first; err == nil && i < min(first+step, len(pieces)); i++ {
				err = b.Put(recordKey(kind, r.Basis.Epoch, 1+i), pieces[i])
			}
			if err != nil || first+step < len(pieces) {
				return err
			}
			return b.Put(recordKey(kind, r.Basis.Epoch, 0), append(sum[:], r.Seal...))
		})
		if err != nil {
			return fmt.Errorf("writing %s: %w", s.db.Path(), err)
		}
	}
	if r.Snapshot {
		s.logBytes.Add(-before)
	} else {
		s.logBytes.Add(storedSize(r))
	}
	return nil
}

// storedSize is about what an epoch takes up, here or in the stream.
func storedSize(r *events.Record) int64 { return int64(len(r.Body)+len(r.Body)/256) + 512 }

// seal returns a record's seal, or nil if the store lacks the record.
func (s *Store) seal(kind byte, epoch uint64) (seal []byte, err error) {
	err = s.view(func(b *bolt.Bucket) error {
		if header := b.Get(recordKey(kind, epoch, 0)); header != nil {
			seal = bytes.Clone(header[sha256.Size:])
		}
		return nil
	})
	return seal, err
}

// holds reports whether basis is in the store's history.
func (s *Store) holds(basis *events.Basis) (bool, error) {
	for _, kind := range []byte{kindEpoch, kindSnapshot} {
		if seal, err := s.seal(kind, basis.Epoch); err != nil || bytes.HasPrefix(seal, basis.Bytes()) {
			return err == nil, err
		}
	}
	return false, nil
}

func (s *Store) record(kind byte, epoch uint64) (*events.Record, error) {
	r := &events.Record{Snapshot: kind == kindSnapshot}
	err := s.view(func(b *bolt.Bucket) (err error) {
		var pieces [][]byte
		c, prefix := b.Cursor(), recordKey(kind, epoch, 0)[:9]
		for k, v := c.Seek(prefix); bytes.HasPrefix(k, prefix); k, v = c.Next() {
			pieces = append(pieces, v)
		}
		if len(pieces) > 1 && len(pieces[0]) >= sha256.Size+events.BasisSize {
			r.Body, r.Seal = slices.Concat(pieces[1:]...), bytes.Clone(pieces[0][sha256.Size:])
			if r.Basis, err = s.dictionary.OpenBasis(r.Seal[:events.BasisSize]); err == nil && sha256.Sum256(r.Body) == [32]byte(pieces[0]) {
				return nil
			}
		}
		return fmt.Errorf("%w: epoch %d is missing or altered", ErrDamaged, epoch)
	})
	return r, err
}

// list returns the epochs of the whole records of a kind, from a given one on.
func (s *Store) list(kind byte, from uint64) (epochs []uint64, err error) {
	err = s.view(func(b *bolt.Bucket) error {
		c := b.Cursor()
		for k, _ := c.Seek(recordKey(kind, from, 0)); k != nil && k[0] == kind; k, _ = c.Seek(recordKey(kind, from, 0)) {
			epoch := binary.BigEndian.Uint64(k[1:])
			if epoch < from || epoch == math.MaxUint64 {
				return fmt.Errorf("%w: its keys are out of order", ErrDamaged)
			}
			if binary.BigEndian.Uint32(k[9:]) == 0 {
				epochs = append(epochs, epoch)
			}
			from = epoch + 1
		}
		return nil
	})
	return epochs, err
}

func (s *Store) newestSnapshot() (*events.Record, error) {
	snapshots, err := s.list(kindSnapshot, 0)
	if err != nil || len(snapshots) == 0 {
		return nil, err
	}
	return s.record(kindSnapshot, snapshots[len(snapshots)-1])
}

// Load returns the newest state in the store, or nil if it is empty.
func (s *Store) Load() (*State, error) {
	state, err := s.load()
	if err != nil {
		if !errors.Is(err, ErrDamaged) {
			err = fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		return nil, fmt.Errorf("%s is %w", s.db.Path(), err)
	}
	return state, nil
}

func (s *Store) load() (state *State, err error) {
	r, err := s.newestSnapshot()
	if r == nil || err != nil {
		return nil, err
	}
	epochs, err := s.list(kindEpoch, r.Basis.Epoch+1)
	if err != nil {
		return nil, err
	}
	s.logBytes.Store(0)
	for {
		if state, err = state.apply(s.dictionary, r); err != nil || len(epochs) == 0 {
			return state, err
		}
		if r, err = s.record(kindEpoch, epochs[0]); err != nil {
			return nil, err
		}
		s.logBytes.Add(storedSize(r))
		epochs = epochs[1:]
	}
}

// trim drops all that comes before the given number of newest snapshots, or
// nothing if that is negative.
func (s *Store) trim(keep int) error {
	snapshots, err := s.list(kindSnapshot, 0)
	if err != nil || keep < 0 || len(snapshots) < keep {
		return err
	}
	oldest := snapshots[len(snapshots)-keep]
	return s.update(func(b *bolt.Bucket) error {
		return errors.Join(remove(b, kindSnapshot, 0, oldest), remove(b, kindEpoch, 0, oldest+1))
	})
}

// Track stores the record by which a [Follower] reached state. When the epochs
// have outgrown the state it adds a snapshot, signed if there is a signer, and
// trims to the given number of them.
func (s *Store) Track(state *State, r *events.Record, signer *events.Signer, keep int) error {
	if err := s.put(r, r.Snapshot); err != nil || !state.outgrown(s.logBytes.Load()) {
		return err
	}
	if err := s.Add(state.Snapshot(signer)); err != nil {
		return err
	}
	return s.trim(keep)
}
