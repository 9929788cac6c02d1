package publisher

import (
	"slices"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

// listing returns the owner's request that lists the fixture's writer with some prefixes.
func (f *fixture) listing(prefixes ...string) *request {
	p, err := events.NewPrefixes(prefixes...)
	must(f.t, err)
	return f.request(f.admin(), events.Write{Writers: []events.Writer{{Key: f.writer, Name: "vendor", Prefixes: p}}})
}

func TestAWriteBeyondItsWritersPrefixesIsRefusedWhole(t *testing.T) {
	inside := put("eu/new", "1")
	for _, order := range []string{"plain", "hashed"} {
		f := newFixture(t, InitConfig{KeyOrder: order})
		f.write(put("us/a", "1"))
		f.commit(f.listing("eu/", "uk/"))
		f.reloadHead()
		for name, w := range map[string]events.Write{
			"a put":                      {Changes: []events.Change{inside, put("us/a", "2")}},
			"an unchanged value":         {Changes: []events.Change{inside, putFor("us/a", "1", time.Second)}, KeepUnchanged: true},
			"a deletion":                 {Changes: []events.Change{inside, remove("us/a")}},
			"a key short of the prefix":  {Changes: []events.Change{inside, put("eu", "1")}},
			"a key that holds it":        {Changes: []events.Change{inside, put("x/eu/", "1")}},
			"replacing all":              {Changes: []events.Change{inside}, Replace: true},
			"replacing a wider prefix":   {Changes: []events.Change{inside}, Replace: true, Prefix: "e"},
			"replacing another's prefix": {Changes: []events.Change{inside}, Replace: true, Prefix: "us/"},
			"a put beside a replacement": {Changes: []events.Change{inside, put("us/a", "2")}, Replace: true, Prefix: "eu/"},
		} {
			want := events.Refused
			if w.Prefix != "" && order == "hashed" {
				want = events.Malformed // no writer can replace a prefix there
			}
			root := f.head.Basis.Root
			outcome := f.commit(f.request(f.writer, w)).body.Senders[0].Outcome
			if outcome.Status != want || f.head.Basis.Root != root || f.head.Deadlines().Len() != 0 {
				t.Errorf("%s, in %s order: %+v", name, order, outcome)
			}
		}
		allowed := events.Write{
			Changes: []events.Change{inside, put("uk/", "1"), remove("uk/old")},
			Require: []events.Condition{{Key: "us/a", Value: []byte("1")}},
			Replace: order == "plain", Prefix: "eu/n",
		}
		if outcome := f.commit(f.request(f.writer, allowed)).body.Senders[0].Outcome; outcome != (events.Outcome{Added: 2}) {
			t.Errorf("a write within the prefixes, in %s order: %+v", order, outcome)
		}
	}
}

func TestNewPrefixesHoldForTheRestOfTheirOwnBatch(t *testing.T) {
	f := newFixture(t, InitConfig{})
	write := func(key string) *request {
		return f.request(f.writer, events.Write{Changes: []events.Change{put(key, "1")}})
	}
	f.commit(write("before"), f.listing("eu/"), write("after"))
	if !f.has("before") || f.has("after") {
		t.Errorf("before: %v, after: %v", f.has("before"), f.has("after"))
	}
}

func TestListingAWriterAgainWidensItOnlyOnRequest(t *testing.T) {
	f := newFixture(t, InitConfig{})
	for _, step := range []struct{ requested, want []string }{
		{[]string{"b", "a", "b"}, []string{"a", "b"}},
		{nil, []string{"a", "b"}},
		{[]string{"c"}, []string{"c"}},
		{[]string{"", "d"}, nil},
	} {
		f.commit(f.listing(step.requested...))
		if writer, _ := f.head.Writer(f.writer); !slices.Equal(writer.Prefixes.List(), step.want) {
			t.Errorf("after listing it with %q it has %q", step.requested, writer.Prefixes.List())
		}
	}
}

func TestOnlyAListingIsAnsweredWithPrefixes(t *testing.T) {
	f := newFixture(t, InitConfig{})
	f.commit(f.listing("eu/"))
	for _, isListing := range []bool{false, true} {
		r := f.request(f.admin(), events.Write{ListWriters: isListing})
		shown := writersToShow(f.signer.Dictionary, &r.WriteHeader, f.head)[0].Prefixes.List()
		if (shown != nil) != isListing {
			t.Errorf("ListWriters is %v, and the prefixes shown are %q", isListing, shown)
		}
	}
}

func TestALeftOutChangeOfPrefixesIsKept(t *testing.T) {
	f := newFixture(t, InitConfig{})
	f.commit(f.listing())
	base := f.head
	f.commit(f.listing("eu/"))
	must(t, changesMissingFrom(f.signer.Dictionary, base, f.head, f.time).save(leftOutPath(f.config.Dir, f.head.Basis.Stamp)))
	kept, err := ReadLeftOut(f.config.Dir)
	must(t, err)
	if len(kept) != 1 || !slices.Equal(kept[0].Writers[0].Prefixes.List(), []string{"eu/"}) {
		t.Errorf("kept %+v", kept)
	}
}
