package publisher

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

// describe writes changes as "key:before>after", with - for an absent key.
func describe(l *LeftOut) string {
	var words []string
	text := func(value []byte) string {
		if value == nil {
			return "-"
		}
		return string(value)
	}
	for _, c := range l.Changes {
		words = append(words, fmt.Sprintf("%s:%s>%s", c.Key, text(c.Before), text(c.After)))
	}
	return strings.Join(words, " ")
}

func TestLeftOutChangesAreNetAndSurviveTheirFile(t *testing.T) {
	f := newFixture(t, InitConfig{})
	f.write(put("changed", "1"), put("deleted", "1"), put("kept", "1"))
	base := f.head
	f.write(put("changed", "2"), put("brief", "2"), remove("deleted"))
	f.write(put("changed", "\xff"), remove("brief"), put("z", ""))
	f.commit(f.request(f.admin(), events.Write{Writers: []events.Writer{{Key: f.writer, Removed: true}}}))

	path := leftOutPath(f.config.Dir, f.head.Basis.Stamp)
	must(t, changesSince(f.signer.Dictionary, base, f.head).save(path))
	all, err := ReadLeftOut(f.config.Dir)
	must(t, err)
	l := all[0]
	if got, want := describe(l), "changed:1>\xff deleted:1>- z:->"; got != want || l.FirstEpoch != 2 || l.LastEpoch != 4 {
		t.Errorf("epochs %d to %d have %q, want %q", l.FirstEpoch, l.LastEpoch, got, want)
	}
	if want := []events.Writer{{Key: f.writer, Removed: true}}; !reflect.DeepEqual(l.Writers, want) {
		t.Errorf("the writers' changes are %+v", l.Writers)
	}

	must(t, l.Clear())
	if f.countLeftOut() != 0 || !wasExamined(path) {
		t.Error("a cleared file still alerts, or is forgotten")
	}
}

func TestWithoutTheForkChangesAreToldApartByTheirTimes(t *testing.T) {
	f := newFixture(t, InitConfig{})
	f.write(put("they deleted", "0"), put("we deleted", "0"), put("they changed", "0"), put("we changed", "0"), put("both changed", "0"))
	f.write(put("shared", "0"))
	f.write(put("we deleted the newest", "0"))
	base := f.head
	f.write(remove("we deleted"), remove("we deleted the newest"), put("we changed", "1"), put("we added", "1"), put("both changed", "1"))
	ours := f.head
	f.head = base
	takeover := f.time
	f.write(remove("they deleted"), put("they changed", "2"), put("they added", "2"), put("both changed", "2"))

	l := changesMissingFrom(f.signer.Dictionary, f.head, ours, takeover)
	if got, want := describe(l), "we added:->1 we changed:0>1 we deleted:0>- we deleted the newest:0>-"; got != want || l.FirstEpoch != 0 || l.Writers != nil {
		t.Errorf("got %q and %+v, want %q", got, l.Writers, want)
	}
}

func TestTheTimeOfATakeoverIsReadFromItsTerm(t *testing.T) {
	at := func(second int64) time.Time { return time.Unix(1e9+second, 0) }
	ours := &events.Basis{Stamp: events.Stamp{Term: newTerm(1, at(0))}, Issued: at(10)}
	for _, c := range []struct {
		first, next uint64
		want        time.Time
	}{
		{newTerm(1, at(5)), newTerm(1, at(7)), at(5)},
		{0, newTerm(1, at(7)), at(7)},
		{0, newTerm(1, at(20)), at(10)},
		{0, ours.Term, at(10)},
	} {
		if got := takeoverTime(c.first, &events.Basis{Stamp: events.Stamp{Term: c.next}}, ours); !got.Equal(c.want) {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestHashedKeysMustBeNamedBeforeTheyAreWrittenAgain(t *testing.T) {
	f := newFixture(t, InitConfig{KeyOrder: "hashed"})
	base := f.head
	f.write(put("a", "1"))
	l := changesSince(f.signer.Dictionary, base, f.head)
	l.NameKeys(f.signer.Dictionary, []string{"b"})
	if _, err := l.Write(); err == nil {
		t.Fatal("a hash was taken for a key")
	}
	l.NameKeys(f.signer.Dictionary, []string{"b", "a"})
	w, err := l.Write()
	must(t, err)
	want := events.Write{Changes: []events.Change{put("a", "1")}, Require: []events.Condition{{Key: "a", Absent: true}}}
	if !reflect.DeepEqual(w, want) {
		t.Errorf("the write is %+v", w)
	}
}

func TestNothingIsLeftOutIfTheNewTermBuildsOnALaterEpochThanTheLastAcknowledged(t *testing.T) {
	f := newFixture(t, InitConfig{})
	f.write(put("a", "old"))
	acknowledged := f.head
	f.write(put("a", "new"))
	if found := changesSince(f.signer.Dictionary, f.head, acknowledged); !found.isEmpty() {
		t.Errorf("it finds %+v", found)
	}
}
