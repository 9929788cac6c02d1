package livefeed

import (
	"context"
	"fmt"
	"iter"
	"os"
	"strings"
	"testing"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/internal/wstest"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// A fixture is a running dictionary, and a watcher of the key AAPL.
type fixture struct {
	*rig.Rig
	binary rig.Binary
	next   func() (client.Result, error, bool)
}

func newFixture(t *testing.T) *fixture {
	binary := rig.CurrentBinary(t)
	t.Parallel()
	f := &fixture{Rig: rig.New(t), binary: binary}
	f.Publisher(publisher.Config{})
	f.Mirror(mirror.Config{})
	ctx, cancel := context.WithTimeout(t.Context(), 2*rig.Patience)
	next, stop := iter.Pull2(f.Client(client.Config{}).Watch(ctx, "AAPL"))
	f.next = next
	t.Cleanup(stop)
	t.Cleanup(cancel)
	f.expectWatched("")
	return f
}

func (f *fixture) feedArgs(args ...string) []string {
	return append([]string{"feed", "--dir", f.Dir, "--server", f.URL, "--key", "s", "--value", "p"}, args...)
}

// expectWatched requires that this is the next value that the watcher sees.
func (f *fixture) expectWatched(value string) {
	f.T.Helper()
	if result, err, _ := f.next(); err != nil || string(result.Value) != value {
		f.T.Fatalf("the watcher saw %q, %v; want %q", result.Value, err, value)
	}
}

func interrupt(t *testing.T, feed *rig.Process) {
	t.Helper()
	feed.Signal(os.Interrupt)
	if code := feed.Wait(); code != 0 {
		t.Errorf("the feed exited with %d", code)
	}
}

func TestFeedResumesAfterTheServerDropsItAndAWatcherSeesIt(t *testing.T) {
	f := newFixture(t)
	server := wstest.Start(t)
	const login, subscribe = `{"key":"Secret1","pass":"Secret2"}`, `{"subscribe":["AAPL"]}`
	feed := f.binary.Start(t, f.feedArgs(server.URL+"/Secret3?token=Secret4", "--send", login, "--send", subscribe)...)

	peer := server.Accept()
	peer.Expect(login, subscribe)
	peer.Send(`{"s":"AAPL","p":194.25}`)
	f.expectWatched("194.25")
	peer.SendRaw("\x01\x12" + `{"s":"AAPL","p":19`)
	peer.HangUp()

	peer = server.Accept()
	peer.Expect(login, subscribe)
	peer.Send(`{"s":`, "{\n  \"s\": \"AAPL\",\n  \"p\": 195.5\n}")
	f.expectWatched("195.5")

	interrupt(t, feed)
	feed.AwaitOutput("rows published: 2")
	feed.AwaitLog("messages dropped: 1, reconnections: 1")
	feed.AwaitLog("rows read: 2, skipped: 0, stored: 2")
	if log := feed.Stderr.String(); strings.Contains(log, "Secret") {
		t.Errorf("a token is in the log:\n%s", log)
	}
}

func TestFeedReadsASubject(t *testing.T) {
	f := newFixture(t)
	feed := f.binary.Start(t, f.feedArgs("--subject", "ticks.>", "--json")...)
	feed.AwaitLog("connected")
	conn := f.Conn()
	for _, price := range []string{"194.25", "195.5"} {
		rig.Must(t, conn.Publish("ticks.AAPL", fmt.Appendf(nil, `{"s":"AAPL","p":%s}`, price)))
		f.expectWatched(price)
	}
	interrupt(t, feed)
	feed.AwaitOutput(`"read":2,"rows":2,"skipped":0`)
}

func TestMistakenSourceIsRefusedWithoutShowingItsToken(t *testing.T) {
	f := newFixture(t)
	server := wstest.Start(t)
	server.Status.Store(401)
	url := server.URL + "/?token=Secret"
	for _, c := range []struct {
		args  []string
		code  int
		words string
	}{
		{[]string{url}, 1, "401 Unauthorized"},
		{[]string{url, "--subject", "ticks"}, 2, "only one of them"},
		{[]string{url, "--idle-timeout", "0"}, 2, "more than 0"},
		{[]string{"http" + strings.TrimPrefix(url, "ws")}, 2, "only ws:// and wss://"},
		{[]string{"ws://user:Secret%zz@127.0.0.1"}, 2, "not of the form"},
		{[]string{"--send", "Secret"}, 2, "need a ws://"},
		{[]string{"--subject", ">"}, 2, "own messages"},
		{[]string{"--subject", "mine.>", "--inbox-prefix", "mine"}, 2, "own messages"},
		{[]string{"--subject", ""}, 2, "not a NATS subject"},
	} {
		got := f.binary.Run(t, f.feedArgs(c.args...)...)
		if got.Code != c.code || !strings.Contains(got.Stderr, c.words) || strings.Contains(got.Stderr, "Secret") {
			t.Errorf("%q: got %+v", c.args, got)
		}
	}
}
