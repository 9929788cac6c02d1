package mirror

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
)

// A stateFile is the mirror's state on disk. All of it can be had again from the log,
// so it is not synced, is discarded if damaged, and never stops the mirror.
type stateFile struct {
	path       string
	dictionary *events.Dictionary
	logger     *slog.Logger
	store      *eventlog.Store // nil if there is no state file
	failed     time.Time       // of the last write, if it failed
}

func openStateFile(path string, dictionary *events.Dictionary, logger *slog.Logger) (*stateFile, error) {
	f := &stateFile{path: path, dictionary: dictionary, logger: logger}
	if path == "" {
		return f, nil
	}
	err := os.MkdirAll(filepath.Dir(path), 0o700)
	if err == nil {
		err = f.open()
	}
	if errors.Is(err, eventlog.ErrDamaged) {
		err = f.discard(err)
	}
	return f, err
}

func (f *stateFile) open() (err error) {
	f.store, err = eventlog.OpenStore(f.path, f.dictionary, eventlog.StoreOptions{Create: true, Unsynced: true})
	return err
}

func (f *stateFile) discard(cause error) error {
	f.logger.Warn("discarding the local state", "cause", cause)
	_ = f.close()
	if err := os.Remove(f.path); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return f.open()
}

// load returns the stored state, or nil.
func (f *stateFile) load() *eventlog.State {
	if f.store == nil {
		return nil
	}
	state, err := f.store.Load()
	if err != nil {
		f.recordFailure(f.discard(err))
	} else if state != nil {
		f.logger.Info("resuming from the local state", "epoch", state.Basis.Epoch, "keys", state.Tree.Len())
	}
	return state
}

// track stores the next record. After a failure, it tries once a minute to write the file afresh.
func (f *stateFile) track(state *eventlog.State, r *events.Record) {
	switch {
	case f.path == "":
	case f.failed.IsZero():
		f.recordFailure(f.store.Track(state, r, nil, 1))
	case time.Since(f.failed) > time.Minute:
		err := f.discard(errors.New("it lacks some epochs"))
		if err == nil {
			err = f.store.Reset(state.Snapshot(nil))
		}
		f.recordFailure(err)
	}
}

// recordFailure notes how the latest write went. err is nil if it succeeded.
func (f *stateFile) recordFailure(err error) {
	f.failed = time.Time{}
	if err != nil {
		f.failed = time.Now()
		f.logger.Warn("cannot keep the local state; serving from memory", "cause", err)
	}
}

func (f *stateFile) close() error {
	if f.store == nil {
		return nil
	}
	err := f.store.Close()
	f.store = nil
	return err
}
