package publisher

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/durable"
)

// openJournal locks and loads the journal. A missing or damaged one is never taken
// for a new dictionary: only a publisher that reads the stream first may do without.
func (p *generation) openJournal() error {
	path := filepath.Join(p.config.Dir, JournalFile)
	err := p.loadJournal(path)
	if errors.Is(err, eventlog.ErrDamaged) && p.config.Recover {
		aside := fmt.Sprintf("%s.damaged-%d", path, p.config.Now().UnixMilli())
		p.config.Logger.Warn("setting the journal aside", "as", aside, "cause", err)
		if err = os.Rename(path, aside); err == nil {
			err = p.loadJournal(path)
		}
	}
	if errors.Is(err, eventlog.ErrDamaged) || errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the journal cannot be read: %w; publisher.Config.Recover rebuilds it from the stream", err)
	}
	return err
}

func (p *generation) loadJournal(path string) (err error) {
	p.journal, err = eventlog.OpenStore(path, p.signer.Dictionary, eventlog.StoreOptions{Create: p.config.startsAsStandby()})
	if err != nil {
		return err
	}
	state := p.state.Load()
	if state == nil {
		state, err = p.journal.Load()
	}
	if err == nil && !p.config.startsAsStandby() {
		err = p.checkMayResume(path, state)
	}
	if err != nil {
		_ = p.journal.Close()
		return err
	}
	p.state.Store(state)
	if state != nil {
		p.timer.advanceTo(state.Basis.Issued)
	}
	return durable.SyncDir(p.config.Dir)
}

// checkMayResume keeps a standby's journal from going on with the term that it
// followed, since that term's leader may have signed more epochs than it holds.
func (p *generation) checkMayResume(path string, state *eventlog.State) error {
	wasLeader, err := p.wasLeaderOf(state)
	if err != nil || wasLeader {
		return err
	}
	return fmt.Errorf("%s has followed the log but not led it; start with publisher.Config.Standby, or with publisher.Config.Recover to take over now", path)
}

// wasLeaderOf reports whether this journal's publisher signed the term that state
// is in. The state is nil if the journal is empty.
func (p *generation) wasLeaderOf(state *eventlog.State) (bool, error) {
	term, err := p.journal.Term()
	return state != nil && state.Basis.Term == term, err
}
