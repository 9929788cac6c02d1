package history

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

var (
	seed   = flag.Uint64("seed", 1, "of the model test")
	rounds = flag.Int("rounds", 1, "how often the model test injects each kind of event")
)

const modelKeys = 12

// A model is a system, and a plain list of what each of its epochs must have changed.
type model struct {
	*system
	random  *rand.Rand
	changes map[uint64][]string // by epoch, and in order of key
	current map[string]string
	serial  int // makes each value unique
	// expiries holds the epoch of each put with a time to live, by key. Each is the key's last.
	expiries map[string]uint64
}

func TestEveryPastStateAndHistoryMatchesAPlainMap(t *testing.T) {
	rig.Slow(t)
	m := &model{
		system:   newSystem(t, publisher.InitConfig{}),
		random:   rand.New(rand.NewPCG(*seed, 0)),
		changes:  make(map[uint64][]string),
		current:  make(map[string]string),
		expiries: make(map[string]uint64),
	}
	m.publishing.Retention.Snapshots = -1 // so that the test can read every basis
	m.keeping.StateFile = filepath.Join(t.TempDir(), "mirror.db")
	m.startLeader()
	m.startKeeper()

	kinds := []func(){m.expire, m.expire, m.idle, m.restartLeader, m.restartLeader, m.restartKeeper, m.takeOver, m.loseWrites, m.takeOverUnseen}
	plan := slices.Repeat(kinds, *rounds)
	m.random.Shuffle(len(plan), func(i, j int) { plan[i], plan[j] = plan[j], plan[i] })
	for _, event := range plan {
		m.writeSome()
		event()
	}
	last := m.writeSome()

	bases := m.readLog(last)
	m.checkStates(bases)
	m.checkHistories(last)
	m.checkWatch(uint64(m.random.IntN(int(last))), last)
}

// writeSome returns the epoch of its last write.
func (m *model) writeSome() (epoch uint64) {
	for range 2 + m.random.IntN(10) {
		var changes []string
		for _, i := range slices.Sorted(slices.Values(m.random.Perm(modelKeys)[:1+m.random.IntN(4)])) {
			key := fmt.Sprintf("k%02d", i)
			m.serial++
			if _, isPresent := m.current[key]; isPresent && m.random.IntN(3) == 0 {
				changes = append(changes, key)
			} else {
				changes = append(changes, fmt.Sprint(key, "=", m.serial))
			}
		}
		epoch = m.write(changes...)
		m.changes[epoch] = changes
		apply(m.current, changes)
	}
	return epoch
}

func apply(state map[string]string, changes []string) {
	for _, change := range changes {
		key, _, isPut := strings.Cut(change, "=")
		delete(state, key)
		if isPut {
			state[key] = change
		}
	}
}

func (m *model) expire() {
	key := fmt.Sprint("ttl", len(m.expiries))
	commit, err := m.User.Write(m.T.Context(), client.Write{Changes: []client.Change{{Key: key, Value: []byte("soon"), TTL: 30 * time.Millisecond}}})
	rig.Must(m.T, err)
	m.changes[commit.Epoch] = []string{key + "=soon"}
	m.expiries[key] = commit.Epoch
	m.writeSome()
	rig.Eventually(m.T, func() error {
		if _, err := m.User.Get(m.T.Context(), key); !errors.Is(err, client.ErrAbsent) {
			return fmt.Errorf("%s has not expired: %w", key, err)
		}
		return nil
	})
}

// idle waits for two epochs without writes.
func (m *model) idle() {
	head, err := m.Log().Head(m.T.Context())
	rig.Must(m.T, err)
	rig.Must(m.T, m.getAt(head.Epoch+1, "k00")(m.User))
}

func (m *model) restartLeader() {
	schemes := []publisher.Scheme{{}, {Depth: 2, Precompute: true}, {Name: "parameterized"}, {Name: "straightforward"}}
	m.leader.Stop()
	m.publishing.Scheme = schemes[m.random.IntN(len(schemes))]
	m.startLeader()
}

func (m *model) restartKeeper() {
	m.keeper.Stop()
	m.writeSome()
	m.startKeeper()
}

// loseWrites has the mirror record and serve writes that a takeover then abandons.
func (m *model) loseWrites() {
	m.abandon(func() {
		for range 6 {
			m.write("k00=lost", "k05=lost")
		}
		m.expectAt(m.write("k01=lost"), "k00=lost")
	})
}

func (m *model) takeOverUnseen() {
	m.keeper.Stop()
	m.takeOver()
	m.writeSome()
	m.startKeeper()
}

// readLog returns the bases of the epochs up to last and beyond, by number. It adds each expiry to the
// changes, as only the log can say in which epoch the publisher made it.
func (m *model) readLog(last uint64) (bases []events.Basis) {
	follower, err := m.Log().FollowFrom(m.T.Context(), events.Stamp{})
	rig.Must(m.T, err)
	bases = append(bases, follower.State().Basis)
	done := errors.New("done")
	err = follower.Run(m.T.Context(), eventlog.Handler{
		Waiting: func(error) error { return nil },
		Advanced: func(state *eventlog.State, _ *events.Record) error {
			epoch := state.Basis.Epoch
			bases = append(bases, state.Basis)
			for key, put := range m.expiries {
				if _, isPresent := state.Tree.Get(key); epoch > put && !isPresent {
					m.changes[epoch] = append(m.changes[epoch], key)
					delete(m.expiries, key)
				}
			}
			if epoch > last {
				return done
			}
			return nil
		},
	})
	if !errors.Is(err, done) || len(m.expiries) > 0 || len(bases) != int(last)+2 {
		m.T.Fatalf("the log gave %d bases and %v, and left %v", len(bases), err, m.expiries)
	}
	return bases
}

// checkStates asks for each epoch by its number, and by the first and the last time of its term in force.
func (m *model) checkStates(bases []events.Basis) {
	state := make(map[string]string)
	bases = slices.DeleteFunc(bases, func(b events.Basis) bool { return b.IsClaim() })
	for i, basis := range bases[:len(bases)-1] {
		apply(state, m.changes[basis.Epoch])
		want := strings.Join(slices.Sorted(maps.Values(state)), " ")
		next := bases[i+1]
		moments := []events.Moment{events.AtEpoch(basis.Epoch)}
		if next.Epoch > basis.Epoch+1 {
			moments = append(moments, events.AtEpoch(next.Epoch-1)) // a claim
		}
		if next.Issued.After(basis.Issued) {
			moments = append(moments, events.AtTime(basis.Issued), events.AtTime(next.Issued.Add(-time.Millisecond)))
		}
		for _, moment := range moments {
			answer, err := m.User.At(moment).LookupRange(m.T.Context(), client.Range{})
			rig.Must(m.T, err)
			if got := describeAll(answer.Results); got != want || !answer.Receipt.Basis.Equal(&basis) {
				m.T.Fatalf("at %s, epoch %v holds %q, but epoch %v held %q", moment, answer.Receipt.Basis.Stamp, got, basis.Stamp, want)
			}
		}
	}
}

// changesBetween lists the changes of the epochs after one, up to another, each after its epoch.
func (m *model) changesBetween(from, to uint64, key string) (list []string) {
	for epoch := from + 1; epoch <= to; epoch++ {
		for _, change := range m.changes[epoch] {
			if name, _, _ := strings.Cut(change, "="); key == "" || name == key {
				list = append(list, fmt.Sprint(epoch, ":", change))
			}
		}
	}
	return list
}

func (m *model) checkHistories(last uint64) {
	keys := map[string]bool{"never": true}
	for _, changes := range m.changes {
		for _, change := range changes {
			key, _, _ := strings.Cut(change, "=")
			keys[key] = true
		}
	}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		m.checkHistory(key, client.HistoryOptions{}, m.changesBetween(0, last, key))
		from := m.random.Uint64N(last)
		to := from + m.random.Uint64N(last-from+1)
		m.checkHistory(key, client.HistoryOptions{After: events.AtEpoch(from), Until: events.AtEpoch(to)}, m.changesBetween(from, to, key))
	}
}

func (m *model) checkHistory(key string, options client.HistoryOptions, want []string) {
	answer, err := m.User.LookupHistory(m.T.Context(), key, options)
	rig.Must(m.T, err)
	var got []string
	for _, r := range m.reopen(answer).Changes {
		got = append(got, fmt.Sprint(r.Epoch, ":", describe(r)))
	}
	if !slices.Equal(got, want) {
		m.T.Fatalf("the history of %s with %+v is\n%q, not\n%q", key, options, got, want)
	}
}

func (m *model) checkWatch(since, last uint64) {
	want := m.changesBetween(since, last, "")
	var live uint64
	var got []string
	for _, event := range m.watchSince(since, client.WatchOptions{}, len(want)+1, func() { live = m.write("k00=live") }) {
		got = append(got, fmt.Sprint(event.Epoch, ":", describe(event.Result)))
	}
	if want = append(want, fmt.Sprint(live, ":k00=live")); !slices.Equal(got, want) {
		m.T.Fatalf("a watch since epoch %d gives\n%q, not\n%q", since, got, want)
	}
}
