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

// local is the mirror's state on disk. All of it can be had again from the log,
// so it is not synced, is discarded if damaged, and never stops the mirror.
type local struct {
	path       string
	dictionary *events.Dictionary
	logger     *slog.Logger
	store      *eventlog.Store // nil if there is no state file
	failed     time.Time       // of the last write, if it failed
}

func openLocal(path string, dictionary *events.Dictionary, logger *slog.Logger) (*local, error) {
	l := &local{path: path, dictionary: dictionary, logger: logger}
	if path == "" {
		return l, nil
	}
	err := os.MkdirAll(filepath.Dir(path), 0o700)
	if err == nil {
		err = l.open()
	}
	if errors.Is(err, eventlog.ErrDamaged) {
		err = l.discard(err)
	}
	return l, err
}

func (l *local) open() (err error) {
	l.store, err = eventlog.OpenStore(l.path, l.dictionary, eventlog.StoreOptions{Create: true, Unsynced: true})
	return err
}

func (l *local) discard(cause error) error {
	l.logger.Warn("discarding the local state", "cause", cause)
	_ = l.close()
	if err := os.Remove(l.path); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	return l.open()
}

// load returns the stored state, or nil.
func (l *local) load() *eventlog.State {
	if l.store == nil {
		return nil
	}
	state, err := l.store.Load()
	if err != nil {
		l.note(l.discard(err))
	} else if state != nil {
		l.logger.Info("resuming from the local state", "epoch", state.Basis.Epoch, "keys", state.Tree.Len())
	}
	return state
}

func (l *local) track(state *eventlog.State, r *events.Record) {
	switch {
	case l.path == "":
	case l.failed.IsZero():
		l.note(l.store.Track(state, r, nil, 1))
	case time.Since(l.failed) > time.Minute:
		err := l.discard(errors.New("it lacks some epochs"))
		if err == nil {
			err = l.store.Reset(state.Snapshot(nil))
		}
		l.note(err)
	}
}

func (l *local) note(err error) {
	if l.failed = (time.Time{}); err != nil {
		l.failed = time.Now()
		l.logger.Warn("cannot keep the local state; serving from memory", "cause", err)
	}
}

func (l *local) close() (err error) {
	if l.store != nil {
		err, l.store = l.store.Close(), nil
	}
	return err
}
