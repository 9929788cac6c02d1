package archive

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/durable"
)

const (
	trustFile      = "trust.json"
	takeoverSuffix = ".takeover"
)

// A folder is the history of one dictionary. Only the archive's recording goroutine changes
// it, but for takeovers.
//
// Segments may overlap, leave gaps, and end in epochs that a takeover abandoned. Nothing is
// ever cut from them: each request works out from the takeovers which epochs count.
type folder struct {
	path       string
	dictionary *events.Dictionary

	mu         sync.Mutex
	segments   []*segment                 // by first epoch; the slice is replaced, never changed
	unreadable map[string]time.Time       // when each segment that cannot be read was last written
	takeovers  map[uint64]events.Takeover // by the claim's term
	head       events.Basis               // the latest known epoch that is not a claim
}

func folderName(d *events.Dictionary) string { return hex.EncodeToString(d.Params.ID[:8]) }

func newFolder(dir string, d *events.Dictionary) *folder {
	return &folder{
		path:       filepath.Join(dir, folderName(d)),
		dictionary: d,
		unreadable: make(map[string]time.Time),
		takeovers:  make(map[uint64]events.Takeover),
	}
}

// create makes the folder if need be. Its trust file lets a mirror serve it after the
// dictionary has moved on to another generation.
func (f *folder) create() error {
	if err := os.MkdirAll(f.path, 0o700); err != nil {
		return err
	}
	path := filepath.Join(f.path, trustFile)
	if held, _ := os.ReadFile(path); bytes.Equal(held, f.dictionary.TrustFile()) {
		return nil
	}
	return durable.Replace(path, f.dictionary.TrustFile(), 0o600)
}

// load reads what the folder holds, and passes over what is damaged.
func (f *folder) load(logger *slog.Logger) {
	files, _ := os.ReadDir(f.path) // a folder that cannot be read holds no history
	for _, file := range files {
		path := filepath.Join(f.path, file.Name())
		var err error
		switch filepath.Ext(path) {
		case dataSuffix:
			err = f.loadSegment(strings.TrimSuffix(path, dataSuffix))
		case takeoverSuffix:
			err = f.loadTakeover(path)
		}
		if err != nil {
			logger.Warn("passing over a file of history", "file", path, "cause", err)
		}
	}
}

func (f *folder) loadSegment(path string) error {
	s, err := loadSegment(f.dictionary, path)
	if err == nil {
		f.put(*s)
		return nil
	}
	// It stays for as long as it would have, in case a later release or a person can read it.
	if info, err := os.Stat(path + dataSuffix); err == nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.unreadable[path] = info.ModTime()
	}
	return err
}

func (f *folder) loadTakeover(path string) error {
	raw, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	t, err := f.dictionary.OpenTakeover(raw)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.takeovers[t.Claim.Term] = t
	return nil
}

// put adds a segment, or replaces the description of one that has grown.
func (f *folder) put(s segment) {
	f.mu.Lock()
	defer f.mu.Unlock()
	segments := slices.DeleteFunc(slices.Clone(f.segments), func(old *segment) bool { return old.path == s.path })
	i, _ := slices.BinarySearchFunc(segments, s.first.Stamp, func(old *segment, first events.Stamp) int { return old.first.Compare(first) })
	f.segments = slices.Insert(segments, i, &s)
	if f.head.Before(s.last.Stamp) {
		f.head = s.last
	}
}

func (f *folder) list() []*segment {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.segments
}

// newestStored returns the zero Basis if there is no segment.
func (f *folder) newestStored() (newest events.Basis) {
	for _, s := range f.list() {
		if newest.Before(s.last.Stamp) {
			newest = s.last
		}
	}
	return newest
}

func (f *folder) noteEpoch(basis *events.Basis) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !basis.IsClaim() && f.head.Before(basis.Stamp) {
		f.head = *basis
	}
}

// addTakeover serves from memory even if the takeover cannot be saved.
func (f *folder) addTakeover(t events.Takeover) error {
	f.mu.Lock()
	_, held := f.takeovers[t.Claim.Term]
	f.takeovers[t.Claim.Term] = t
	f.mu.Unlock()
	if held {
		return nil
	}
	return f.saveTakeover(&t)
}

func (f *folder) takeoverPath(t *events.Takeover) string {
	return filepath.Join(f.path, fmt.Sprint(t.Claim.Term, takeoverSuffix))
}

func (f *folder) saveTakeover(t *events.Takeover) error {
	return durable.Replace(f.takeoverPath(t), t.Append(nil), 0o600)
}

// saveTakeovers saves those that a full disk kept in memory.
func (f *folder) saveTakeovers() (err error) {
	for _, t := range f.lineage().Takeovers {
		if sizeOf(f.takeoverPath(&t)) != events.TakeoverSize {
			err = errors.Join(err, f.saveTakeover(&t))
		}
	}
	return err
}

// lineage returns the takeovers that lead to the head, as far back as they go without a break.
func (f *folder) lineage() *events.Lineage {
	f.mu.Lock()
	defer f.mu.Unlock()
	l := &events.Lineage{Head: f.head, Takeovers: f.takeoversBefore(f.head.Term)}
	slices.Reverse(l.Takeovers)
	return l
}

// takeoversBefore returns those that lead to a term, newest first. It needs the mutex.
func (f *folder) takeoversBefore(term uint64) (list []events.Takeover) {
	for len(list) < events.MaxTakeovers {
		t, held := f.takeovers[term]
		if !held {
			break
		}
		list = append(list, t)
		term = t.Previous.Term
	}
	return list
}

// firstTerm returns the earliest term that a lineage reaches.
func firstTerm(l *events.Lineage) uint64 {
	if len(l.Takeovers) == 0 {
		return l.Head.Term
	}
	return l.Takeovers[0].Previous.Term
}

// missingTakeover returns the term whose takeover the folder lacks, if that keeps it from
// proving earlier epochs that it holds.
func (f *folder) missingTakeover() (term uint64, isMissing bool) {
	term = firstTerm(f.lineage())
	segments := f.list()
	return term, len(segments) > 0 && segments[0].first.Term < term
}

// prune removes the segments that end before a time, except the one at the path kept.
func (f *folder) prune(before time.Time, kept string) (err error) {
	var paths []string
	f.mu.Lock()
	f.segments = slices.DeleteFunc(slices.Clone(f.segments), func(s *segment) bool {
		isOld := s.last.Issued.Before(before) && s.path != kept
		if isOld {
			paths = append(paths, s.path)
		}
		return isOld
	})
	for path, written := range f.unreadable {
		if written.Before(before) {
			paths = append(paths, path)
			delete(f.unreadable, path)
		}
	}
	f.mu.Unlock()
	for _, path := range paths {
		err = errors.Join(err, removeSegment(path))
	}
	return err
}
