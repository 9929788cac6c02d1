package live_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/client/ingest/live"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func TestSubjectThatCouldMatchVouchsOwnMessagesIsRefused(t *testing.T) {
	conn := &nats.Conn{Opts: nats.Options{InboxPrefix: "replies.feed"}}
	for words, subjects := range map[string][]string{
		"own messages":       {">", "*.>", "*.main.write", "vouch.>", "vouch.main.log.epoch", "_INBOX.>", "$JS.API.>", "$SRV.>", "replies.>", "replies.*.x"},
		"not a NATS subject": {"", "ticks.", "ticks..a", "ticks.>.a", "ticks a", "ticks\x1b"},
		"":                   {"ticks", "ticks.>", "ticks.*.us", "vouchers.>", "replies.other.>", "replies.feed", "$KV.quotes.>"},
	} {
		for _, subject := range subjects {
			_, err := live.Subject(conn, subject)
			if errors.As(err, new(*ingest.Error)) != (words != "") || !strings.Contains(fmt.Sprint(err), words) {
				t.Errorf("%q: got %v, want %q", subject, err, words)
			}
		}
	}
}

func publish(t *testing.T, conn *nats.Conn, messages ...string) {
	for _, message := range messages {
		rig.Must(t, conn.Publish("ticks.us", []byte(message)))
	}
	rig.Must(t, conn.FlushTimeout(rig.Patience))
}

func TestSubjectIsReadAgainAfterItsConnectionIsLost(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	conn := r.Conn()
	source, err := live.Subject(conn, "ticks.>")
	rig.Must(t, err)
	f := startFeed(t, source, jsonTicks)
	f.awaitNote("subject ticks.>: connected")
	publish(t, conn, "{\n\"s\": \"A\",\n\"p\": 1\n}", `{"s":"B","p":19`, `{"s":"C","p":3}`)
	f.expectRows("A=1", "C=3")

	r.StopBroker()
	f.awaitNote("waiting for the broker")
	r.StartBroker()
	f.awaitNote("connected again")
	publish(t, conn, `{"s":"D","p":4}`)
	f.expectRows("A=1", "C=3", "D=4")

	conn.Close()
	f.await("second reconnection", func() bool { return source.Counts().Reconnects == 2 })
	publish(t, r.Conn(), `{"s":"E","p":5}`)
	f.expectRows("A=1", "C=3", "D=4", "E=5")
}

func TestMessagesLostToASlowFeedAreCounted(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	conn := rig.New(t).Conn()
	source, err := live.Subject(conn, "ticks.>")
	rig.Must(t, err)
	resume := make(chan struct{})
	config := jsonTicks
	config.Publish = func(context.Context, []ingest.Row) error {
		<-resume
		return nil
	}
	f := startFeed(t, source, config)
	f.awaitNote("connected")
	const sent = 500 // of 200 kB each, which is more than the feed holds back
	for range sent {
		publish(t, conn, `{"s":"A","p":"`+strings.Repeat("1", 200_000)+`"}`)
	}
	close(resume)
	f.awaitNote("faster than they could be published")
	f.await("account of every message", func() bool { return len(f.rows)+int(source.Counts().Dropped) == sent })
}

func TestForbiddenSubjectEndsTheFeed(t *testing.T) {
	t.Parallel()
	r := rig.Init(t, publisher.InitConfig{})
	r.BrokerConfig.ConfigFile = filepath.Join(t.TempDir(), "nats.conf")
	config := `authorization { users = [{user: feed, password: test, permissions: {subscribe: "other.>"}}] }`
	rig.Must(t, os.WriteFile(r.BrokerConfig.ConfigFile, []byte(config), 0o600))
	r.Options = []nats.Option{nats.UserInfo("feed", "test"), nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {})}
	r.StartBroker()
	source, err := live.Subject(r.Conn(), "ticks.>")
	rig.Must(t, err)
	if err := startFeed(t, source, jsonTicks).wait(); !strings.Contains(fmt.Sprint(err), "does not permit") {
		t.Errorf("got %v", err)
	}
}
