package eventlog

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/vouch/vouch/events"
)

// The kinds of record, as the first byte of a key.
const (
	kindEpoch    = 'e'
	kindSnapshot = 's'
	kindChanges  = 'c' // See putChanges.
)

const (
	// recordPrefixSize is the length of the kind and the epoch, which all of a record's keys share.
	recordPrefixSize = 1 + 8
	pieceSize        = 128 << 10
	// A large record takes several transactions. Each holds a copy of its pieces in memory,
	// and epochs must get in between those of a snapshot.
	piecesPerTransaction = 64
	allPieces            = math.MaxInt32
)

func recordKey(kind byte, epoch uint64, index int) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64([]byte{kind}, epoch), uint32(index))
}

// remove deletes the records of a kind from one epoch up to but excluding another.
func remove(b *bolt.Bucket, kind byte, from, to uint64) error {
	if kind == kindEpoch {
		if err := remove(b, kindChanges, from, to); err != nil {
			return err
		}
	}
	var keys [][]byte
	end := recordKey(kind, to, 0)
	c := b.Cursor()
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
func (s *Store) Add(r *events.Record) error {
	removeSameEpoch := func(b *bolt.Bucket) error { return remove(b, kindOf(r), r.Basis.Epoch, r.Basis.Epoch+1) }
	if !r.Snapshot {
		return s.put(r, piecesPerTransaction, removeSameEpoch)
	}
	stored, err := s.seal(kindSnapshot, r.Basis.Epoch)
	if err != nil || bytes.Equal(stored, r.Seal) {
		return err
	}
	return s.put(r, piecesPerTransaction, removeSameEpoch)
}

// Reset replaces all records by a snapshot, in one step.
func (s *Store) Reset(snapshot *events.Record) error {
	return s.put(snapshot, allPieces, func(b *bolt.Bucket) error {
		return errors.Join(remove(b, kindEpoch, 0, math.MaxUint64), remove(b, kindSnapshot, 0, math.MaxUint64))
	})
}

// put writes r, with up to the given number of pieces in each transaction. The first
// transaction begins with removeOld, and the last one ends with the header.
func (s *Store) put(r *events.Record, perTransaction int, removeOld func(*bolt.Bucket) error) error {
	logBytesBefore := s.logBytes.Load()
	sum := sha256.Sum256(r.Body)
	pieces := slices.Collect(slices.Chunk(r.Body, pieceSize))
	for first := 0; first < len(pieces); first += perTransaction {
		end := min(first+perTransaction, len(pieces))
		err := s.update(func(b *bolt.Bucket) error {
			if first == 0 {
				if err := removeOld(b); err != nil {
					return err
				}
			}
			for i := first; i < end; i++ {
				if err := b.Put(recordKey(kindOf(r), r.Basis.Epoch, 1+i), pieces[i]); err != nil {
					return err
				}
			}
			if end < len(pieces) {
				return nil
			}
			if err := putChanges(b, r); err != nil {
				return err
			}
			return b.Put(recordKey(kindOf(r), r.Basis.Epoch, 0), append(sum[:], r.Seal...))
		})
		if err != nil {
			return fmt.Errorf("writing %s: %w", s.db.Path(), err)
		}
	}
	if r.Snapshot {
		s.logBytes.Add(-logBytesBefore) // Epochs that were added meanwhile still count.
	} else {
		s.logBytes.Add(storedSize(r))
	}
	return nil
}

func kindOf(r *events.Record) byte {
	if r.Snapshot {
		return kindSnapshot
	}
	return kindEpoch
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

// record reads a record, and checks it against its header.
func (s *Store) record(kind byte, epoch uint64) (*events.Record, error) {
	var header, body, changes []byte
	err := s.view(func(b *bolt.Bucket) error {
		var values [][]byte
		prefix := recordKey(kind, epoch, 0)[:recordPrefixSize]
		c := b.Cursor()
		for k, v := c.Seek(prefix); bytes.HasPrefix(k, prefix); k, v = c.Next() {
			values = append(values, v)
		}
		changes = bytes.Clone(b.Get(recordKey(kindChanges, epoch, 0)))
		if len(values) > 1 {
			header = bytes.Clone(values[0])
			body = slices.Concat(values[1:]...)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	r := s.openRecord(kind, header, body)
	if r == nil || r.Basis.Epoch != epoch {
		return nil, fmt.Errorf("%w: epoch %d is missing or altered", ErrDamaged, epoch)
	}
	r.Changes = changesFromStore(changes, r.Seal)
	return r, nil
}

// openRecord returns nil unless header and body are those of one signed record.
func (s *Store) openRecord(kind byte, header, body []byte) *events.Record {
	if len(header) < sha256.Size || sha256.Sum256(body) != [sha256.Size]byte(header) {
		return nil
	}
	seal := header[sha256.Size:]
	// A mirror's own snapshots have no manifest, so they are sealed like epochs.
	hasManifest := kind == kindSnapshot && len(seal) > events.BasisSize
	r, err := s.dictionary.OpenRecord(hasManifest, body, seal)
	if err != nil {
		return nil
	}
	r.Snapshot = kind == kindSnapshot
	return r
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
			if binary.BigEndian.Uint32(k[recordPrefixSize:]) == 0 {
				epochs = append(epochs, epoch)
			}
			from = epoch + 1
		}
		return nil
	})
	return epochs, err
}

func (s *Store) isEmpty() bool {
	empty := false
	err := s.view(func(b *bolt.Bucket) error {
		first, _ := b.Cursor().First()
		empty = first == nil
		return nil
	})
	return empty && err == nil
}

var errNoSnapshot = fmt.Errorf("%w: it holds no snapshot", ErrDamaged)

func (s *Store) newestSnapshot() (*events.Record, error) {
	snapshots, err := s.list(kindSnapshot, 0)
	if err != nil {
		return nil, err
	}
	if len(snapshots) == 0 {
		return nil, errNoSnapshot
	}
	return s.record(kindSnapshot, snapshots[len(snapshots)-1])
}

// Load returns the newest state in the store, or nil if it is empty. It checks every
// record, and drops damaged ones that the state does not need.
func (s *Store) Load() (*State, error) {
	state, err := s.load()
	if err != nil {
		if !errors.Is(err, ErrDamaged) {
			err = fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		return nil, fmt.Errorf("%s is %w", s.db.Path(), err)
	}
	if err := s.dropDamagedHistory(); err != nil {
		return nil, fmt.Errorf("checking the older records of %s: %w", s.db.Path(), err)
	}
	return state, nil
}

func (s *Store) load() (*State, error) {
	snapshot, err := s.newestSnapshot()
	if errors.Is(err, errNoSnapshot) && s.isEmpty() {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	epochs, err := s.list(kindEpoch, snapshot.Basis.Epoch+1)
	if err != nil {
		return nil, err
	}
	state, err := new(State).apply(s.dictionary, snapshot)
	if err != nil {
		return nil, err
	}
	s.logBytes.Store(0)
	for _, number := range epochs {
		epoch, err := s.record(kindEpoch, number)
		if err != nil {
			return nil, err
		}
		if state, err = state.apply(s.dictionary, epoch); err != nil {
			return nil, err
		}
		s.logBytes.Add(storedSize(epoch))
	}
	return state, nil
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
	store := s.Add
	if r.Snapshot {
		store = s.Reset
	}
	if err := store(r); err != nil {
		return err
	}
	if !state.needsSnapshot(s.logBytes.Load()) {
		return nil
	}
	if err := s.Add(state.Snapshot(signer)); err != nil {
		return err
	}
	return s.trim(keep)
}
