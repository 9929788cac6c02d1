package publisher

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/durable"
)

// A LeftOut holds the net changes of acknowledged epochs that a takeover left out of
// the log, which happens if the broker hides them from the new leader. A publisher
// whose journal had those epochs keeps their changes in its folder.
type LeftOut struct {
	// Term and LastEpoch name the last epoch that was left out.
	Term      uint64 `json:"term"`
	LastEpoch uint64 `json:"last_epoch"`
	// FirstEpoch is the first that was left out. It is 0 if the stream or the journal
	// had been trimmed past the takeover. The changes are then inferred by comparing
	// the two dictionaries, and may include keys that the new term deleted on purpose.
	FirstEpoch uint64 `json:"first_epoch"`

	Changes []LeftOutChange `json:"changes"`
	// Writers holds the changes to the list of writers.
	Writers []events.Writer `json:"writers"`

	path string
}

// A LeftOutChange is the net change to one key.
type LeftOutChange struct {
	// A dictionary with hashed key order does not log the names of keys. Its changes
	// have a KeyHash, and no Key until [LeftOut.NameKeys] finds it.
	Key     []byte `json:"key,omitempty"`
	KeyHash []byte `json:"key_hash,omitempty"`
	// Before is the value that the new term went on with, and After is the one that it
	// left out. Either is nil if the key is absent.
	Before []byte `json:"before"`
	After  []byte `json:"after"`
	// Due is the deadline that After had, in milliseconds since 1970, or 0.
	Due int64 `json:"due,omitempty"`
}

// leftOutFile is the format of the file that holds a [LeftOut].
type leftOutFile struct {
	Version int `json:"version"`
	*LeftOut
}

const (
	leftOutPrefix = "left-out-"
	leftOutSuffix = ".json"
	// clearedSuffix is added to the name of a file that calls for no more action. The
	// file stays, which keeps the same epochs from being reported again.
	clearedSuffix = ".cleared"
)

// ReadLeftOut returns what the publisher on dir has kept and nobody has cleared,
// oldest first. The publisher may be running.
func ReadLeftOut(dir string) ([]*LeftOut, error) {
	if err := checkIsPublisherDir(dir); err != nil {
		return nil, err
	}
	paths, err := unclearedLeftOut(dir)
	if err != nil {
		return nil, err
	}
	var all []*LeftOut
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		file := leftOutFile{LeftOut: &LeftOut{path: path}}
		if err := json.Unmarshal(data, &file); err != nil {
			return nil, fmt.Errorf("%s is damaged (%w); mend it, or move it out of the folder", path, err)
		}
		if file.Version != 1 {
			return nil, fmt.Errorf("%s is in a format that this release does not read; use the release that wrote it", path)
		}
		all = append(all, file.LeftOut)
	}
	slices.SortFunc(all, func(a, b *LeftOut) int {
		return cmp.Or(cmp.Compare(a.Term, b.Term), cmp.Compare(a.LastEpoch, b.LastEpoch))
	})
	return all, nil
}

func unclearedLeftOut(dir string) (paths []string, err error) {
	files, err := os.ReadDir(dir)
	for _, file := range files {
		if name := file.Name(); strings.HasPrefix(name, leftOutPrefix) && strings.HasSuffix(name, leftOutSuffix) {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	return paths, err
}

// NameKeys fills in the Key of each change whose KeyHash is that of a candidate.
func (l *LeftOut) NameKeys(d *events.Dictionary, candidates []string) {
	names := make(map[string]string, len(candidates))
	for _, key := range candidates {
		names[d.Params.Position(key)] = key
	}
	for i, c := range l.Changes {
		if key, found := names[string(c.KeyHash)]; found && c.Key == nil {
			l.Changes[i].Key = []byte(key)
		}
	}
}

// Write returns a write that makes the changes to the keys again. It requires each key
// to be as the new term found it, so that it overwrites nothing newer; remove its
// conditions to overwrite. It fails if a key has no name. It leaves out Writers, which
// only the publisher's own key may sign.
func (l *LeftOut) Write() (events.Write, error) {
	var w events.Write
	for _, c := range l.Changes {
		if c.Key == nil {
			return events.Write{}, fmt.Errorf("the log holds only the hashes of keys, and the key with the hash %x has no name; give candidates with publisher.LeftOut.NameKeys", c.KeyHash)
		}
		w.Require = append(w.Require, events.Condition{Key: string(c.Key), Value: c.Before, Absent: c.Before == nil})
		w.Changes = append(w.Changes, c.changeAt(time.Now()))
	}
	return w, nil
}

// changeAt gives a value what is left of its time to live, and deletes the key if none is.
func (c LeftOutChange) changeAt(now time.Time) events.Change {
	change := events.Change{Key: string(c.Key), Value: c.After, Delete: c.After == nil}
	if c.Due == 0 {
		return change
	}
	change.TTL = time.UnixMilli(c.Due).Sub(now)
	if change.TTL < time.Millisecond {
		return events.Change{Key: change.Key, Delete: true}
	}
	return change
}

// Clear marks the changes as dealt with, which ends their alert. It deletes nothing:
// their file stays in the folder, with ".cleared" added to its name.
func (l *LeftOut) Clear() error {
	if err := os.Rename(l.path, l.path+clearedSuffix); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(l.path))
}

func (l *LeftOut) isEmpty() bool { return len(l.Changes) == 0 && len(l.Writers) == 0 }

// leftOutPath names the file by the journal's last epoch, so that each end of a
// journal is examined once.
func leftOutPath(dir string, journalEnd events.Stamp) string {
	return filepath.Join(dir, fmt.Sprintf("%s%d-%d%s", leftOutPrefix, journalEnd.Term, journalEnd.Epoch, leftOutSuffix))
}

// wasExamined reports whether the file at path exists, cleared or not.
func wasExamined(path string) bool {
	_, err := os.Stat(path)
	_, clearedErr := os.Stat(path + clearedSuffix)
	return err == nil || clearedErr == nil
}

// save writes the file, as already cleared if it has no changes.
func (l *LeftOut) save(path string) error {
	data, err := json.Marshal(leftOutFile{Version: 1, LeftOut: l})
	if err != nil {
		return err
	}
	if l.isEmpty() {
		path += clearedSuffix
	}
	if err := durable.Replace(path, data, 0o600); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(path))
}
