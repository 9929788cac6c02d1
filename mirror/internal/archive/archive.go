package archive

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gofrs/flock"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/past"
)

// Config configures an [Archive].
type Config struct {
	// Dir holds a folder for each dictionary. All are served and pruned.
	Dir string
	// Dictionary is the one that is recorded, and Stream is its log.
	Dictionary *events.Dictionary
	Stream     *eventlog.Stream
	// Keep is how long the past is kept, or 0 for ever.
	Keep time.Duration
	// AskMirrors sends a request to every mirror, and returns the answers that come soon.
	AskMirrors func(context.Context, *past.Request) [][]byte

	Logger  *slog.Logger
	Metrics promauto.Factory
	Now     func() time.Time
}

// An Archive records the states that a mirror reaches, and answers requests about them.
// No trouble with it ever reaches the mirror: it is logged, and costs only history.
type Archive struct {
	config  Config
	current *folder
	metrics *metrics
	// folders is nil until they have been read from the disk.
	folders atomic.Pointer[[]*folder]

	steps   stepQueue
	flushes chan chan struct{} // each is closed once the steps before it can be read
	jobs    chan job

	// Only the recording goroutine uses these.
	recorder     recorder
	reported     error        // the recorder's failure that was last logged
	gapAfter     events.Stamp // the epoch after which a gap was last reported
	askedMirrors time.Time
}

// New returns an archive. It touches the disk only once it runs.
func New(c Config) *Archive {
	a := &Archive{config: c, current: newFolder(c.Dir, c.Dictionary), flushes: make(chan chan struct{}), jobs: make(chan job, maxJobs)}
	a.recorder = recorder{folder: a.current, keep: c.Keep, now: c.Now}
	a.metrics = newMetrics(c.Metrics, a)
	return a
}

// Add takes the mirror's next state, with the state and the record that led to it. Those
// are nil for a state that the mirror has from its own file. Add never waits.
func (a *Archive) Add(before, after *eventlog.State, record *events.Record) {
	a.steps.add(newStep(a.config.Dictionary, before, after, record))
	a.current.noteEpoch(&after.Basis)
}

// Run records and answers until ctx ends.
func (a *Archive) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	// Half the cores at most, so that the past never crowds out the present.
	for range max(2, runtime.GOMAXPROCS(0)/2) {
		tasks.Go(func() { a.work(ctx) })
	}
	lock := flock.New(filepath.Join(a.config.Dir, "lock"))
	defer func() { _ = lock.Unlock() }() // the process's end would do as well
	for err := a.open(lock); err != nil; err = a.open(lock) {
		a.report(err)
		if !bus.Sleep(ctx, retryPause) {
			return
		}
	}
	a.report(nil)
	a.record(ctx)
}

func (a *Archive) open(lock *flock.Flock) error {
	if err := os.MkdirAll(a.config.Dir, 0o700); err != nil {
		return err
	}
	locked, err := lock.TryLock()
	if err != nil {
		return err
	}
	if !locked {
		return errors.New("another mirror is using " + a.config.Dir)
	}
	folders := append([]*folder{a.current}, a.otherFolders()...)
	for _, f := range folders {
		f.load(a.config.Logger)
	}
	a.recorder.stored = a.current.newestStored().Stamp
	a.folders.Store(&folders)
	if e := a.extent(); e.bytes > 0 {
		a.config.Logger.Info("keeping history", "dir", a.config.Dir, "bytes", e.bytes, "oldest_epoch", e.oldest.Epoch, "oldest", events.FormatTime(e.oldest.Issued))
	} else {
		a.config.Logger.Info("keeping history, from as far back as the log goes", "dir", a.config.Dir)
	}
	return nil
}

// otherFolders returns those of the dictionary's other generations.
func (a *Archive) otherFolders() (folders []*folder) {
	entries, _ := os.ReadDir(a.config.Dir) // a folder that cannot be read holds no history
	for _, entry := range entries {
		trust, err := os.ReadFile(filepath.Join(a.config.Dir, entry.Name(), trustFile))
		if err != nil || entry.Name() == folderName(a.config.Dictionary) {
			continue
		}
		d, err := events.ParseTrust(trust)
		if err == nil && d.Name() == a.config.Dictionary.Name() && folderName(d) == entry.Name() {
			folders = append(folders, newFolder(a.config.Dir, d))
		}
	}
	return folders
}

// flushInterval is how long steps gather before they are written, unless a request needs them.
const flushInterval = 400 * time.Millisecond

func (a *Archive) record(ctx context.Context) {
	defer a.recorder.closeSegment()
	tick := time.NewTicker(flushInterval)
	defer tick.Stop()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case flushed := <-a.flushes:
			a.recordQueued(ctx)
			close(flushed)
		case <-tick.C:
			a.recordQueued(ctx)
			a.prune()
			a.findTakeovers(ctx)
		}
	}
	a.recordQueued(ctx)
}

func (a *Archive) recordQueued(ctx context.Context) {
	r := &a.recorder
	for _, s := range a.steps.takeAll() {
		if r.leavesGap(s) && r.failure == nil || r.canResume() {
			a.fillGap(ctx, s)
		}
		if r.leavesGap(s) && ctx.Err() != nil {
			break // the next run may still fill it
		}
		if r.leavesGap(s) {
			a.noteGap(&s.after.Basis)
		}
		r.take(s)
	}
	r.flush()
	a.report(r.failure)
}

func (a *Archive) noteGap(next *events.Basis) {
	if last := a.recorder.stored; last.Term != 0 && last != a.gapAfter {
		a.gapAfter = last
		a.metrics.gaps.Inc()
		a.config.Logger.Warn("history has a gap, as the log no longer holds those epochs", "after_epoch", last.Epoch, "before_epoch", next.Epoch)
	}
}

// report logs when recording stops, and when it resumes.
func (a *Archive) report(failure error) {
	switch {
	case failure != nil && a.reported == nil:
		a.config.Logger.Warn("cannot record history; present answers go on", "cause", failure)
	case failure == nil && a.reported != nil:
		a.config.Logger.Info("recording history again")
	}
	a.reported = failure
	a.metrics.setRecording(failure == nil)
}

func (a *Archive) prune() {
	if a.config.Keep == 0 {
		return
	}
	for _, f := range a.loadedFolders() {
		if err := f.prune(a.config.Now().Add(-a.config.Keep), a.recorder.activePath()); err != nil {
			a.config.Logger.Warn("cannot prune history", "cause", err)
		}
	}
}

func (a *Archive) loadedFolders() []*folder {
	if folders := a.folders.Load(); folders != nil {
		return *folders
	}
	return nil
}

// awaitFlush waits a little for the epochs that the mirror has reached to be readable.
func (a *Archive) awaitFlush(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, flushInterval)
	defer cancel()
	flushed := make(chan struct{})
	select {
	case a.flushes <- flushed:
	case <-ctx.Done():
	}
	select {
	case <-flushed:
	case <-ctx.Done():
	}
}
