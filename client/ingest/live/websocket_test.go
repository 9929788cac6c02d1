package live_test

import (
	"bytes"
	"compress/flate"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/client/ingest/live"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/internal/wstest"
)

func feedFrom(t *testing.T, c live.WebSocketConfig, feedConfig ingest.FeedConfig) (*feed, *live.Source) {
	source, err := live.WebSocket(c)
	rig.Must(t, err)
	return startFeed(t, source, feedConfig), source
}

func TestFeedSubscribesAgainOnEachConnection(t *testing.T) {
	t.Parallel()
	server := wstest.Start(t)
	f, source := feedFrom(t, live.WebSocketConfig{URL: server.URL, Send: []string{"login", "subscribe"}}, jsonTicks)
	for i, end := range []func(*wstest.Peer){
		(*wstest.Peer).HangUp,
		func(p *wstest.Peer) { _ = p.Conn.Close(websocket.StatusNormalClosure, "maintenance") },
		func(*wstest.Peer) {},
	} {
		peer := server.Accept()
		peer.Expect("login", "subscribe")
		peer.Send(fmt.Sprintf(`{"s":"A","p":%d}`, i))
		end(peer)
	}
	f.expectRows("A=0", "A=1", "A=2")
	f.awaitNote(`status 1000 "maintenance"`)
	if got := source.Counts(); got != (live.Counts{Messages: 3, Reconnects: 2}) {
		t.Errorf("got %+v", got)
	}
}

func TestMessageCutOffByALostConnectionIsNotPublished(t *testing.T) {
	var deflated bytes.Buffer
	w, _ := flate.NewWriter(&deflated, flate.NoCompression) // the level is valid
	_, _ = w.Write([]byte("B,194.25"))
	rig.Must(t, w.Flush())
	for name, frames := range map[string]string{
		"inside a frame":            "\x81\x08B,19",
		"between fragments":         "\x01\x04B,19",
		"before a fragment's data":  "\x01\x04B,19\x80\x04",
		"inside a compressed frame": "\xc1\x12" + deflated.String()[:9],
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := wstest.Start(t)
			f, _ := feedFrom(t, live.WebSocketConfig{URL: server.URL}, ingest.FeedConfig{Options: ingest.Options{NoHeader: true, Value: "2"}})
			peer := server.Accept()
			peer.Send("A,1")
			peer.SendRaw(frames)
			peer.HangUp()
			server.Accept().Send("C,3")
			f.expectRows("A=1", "C=3")
		})
	}
}

func TestBadMessagesAreDroppedAndTheConnectionKept(t *testing.T) {
	t.Parallel()
	server := wstest.Start(t)
	f, source := feedFrom(t, live.WebSocketConfig{URL: server.URL}, jsonTicks)
	peer := server.Accept()
	peer.Send("{\n  \"s\": \"A\",\n  \"p\": 1\n}", `{"s":"B","p":19`, `{"s":"C","p":3}`)
	peer.Send(`{"s":"D","p":"`+strings.Repeat("4", 3<<20)+`"}`, "\xff\x00")
	peer.Send(`{"s":"E","p":5` + strings.Repeat(" ", 1000) + `}`) // long enough to be compressed
	f.expectRows("A=1", "C=3", "E=5")
	f.awaitNote("over the limit of 2 MiB; messages dropped so far: 2")
	if got := source.Counts(); got != (live.Counts{Messages: 3, Dropped: 3}) {
		t.Errorf("got %+v", got)
	}
}

func TestSilentConnectionIsReplaced(t *testing.T) {
	for words, c := range map[string]live.WebSocketConfig{
		"did not answer a ping": {PingInterval: 50 * time.Millisecond, IdleTimeout: time.Hour},
		"no message came":       {PingInterval: time.Hour, IdleTimeout: 50 * time.Millisecond},
	} {
		t.Run(words, func(t *testing.T) {
			t.Parallel()
			server := wstest.Start(t)
			c.URL = server.URL
			f, _ := feedFrom(t, c, jsonTicks)
			server.Accept() // a peer that does not read answers no ping
			server.Accept()
			f.awaitNote(words)
		})
	}
}

func TestQuietServerThatAnswersPingsIsKept(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	server := wstest.Start(t)
	f, source := feedFrom(t, live.WebSocketConfig{URL: server.URL, PingInterval: 2 * time.Second}, jsonTicks)
	peer := server.Accept()
	peer.Conn.CloseRead(t.Context())
	f.await("second ping", func() bool { return peer.Pings.Load() >= 2 })
	peer.Send(`{"s":"A","p":1}`)
	f.expectRows("A=1")
	if got := source.Counts().Reconnects; got != 0 {
		t.Errorf("%d reconnections", got)
	}
}

// serveHTTP returns the ws:// URL of a handler.
func serveHTTP(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return "ws" + strings.TrimPrefix(server.URL, "http")
}

func TestOnlyARefusalOfTheFirstConnectionEndsTheFeed(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusUnauthorized, http.StatusNotFound, http.StatusFound} {
		var requests atomic.Int32
		url := serveHTTP(t, func(w http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			http.Redirect(w, r, "/elsewhere", status)
		})
		f, _ := feedFrom(t, live.WebSocketConfig{URL: url}, jsonTicks)
		if err := f.wait(); err == nil || !strings.Contains(err.Error(), fmt.Sprint("HTTP status ", status)) || requests.Load() != 1 {
			t.Errorf("status %d: got %v after %d requests", status, err, requests.Load())
		}
	}

	server := wstest.Start(t)
	server.Status.Store(http.StatusServiceUnavailable)
	f, _ := feedFrom(t, live.WebSocketConfig{URL: server.URL}, jsonTicks)
	f.awaitNote("HTTP status 503")
	server.Status.Store(0)
	peer := server.Accept()
	server.Status.Store(http.StatusUnauthorized)
	peer.HangUp()
	f.awaitNote("HTTP status 401")
	server.Status.Store(0)
	server.Accept().Send(`{"s":"A","p":1}`)
	f.expectRows("A=1")
}

func TestServersCertificateIsChecked(t *testing.T) {
	t.Parallel()
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if conn, err := websocket.Accept(w, r, nil); err == nil {
			_ = conn.Write(context.Background(), websocket.MessageText, []byte(`{"s":"A","p":1}`))
			<-conn.CloseRead(context.Background()).Done()
		}
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	url := "wss" + strings.TrimPrefix(server.URL, "https")

	f, _ := feedFrom(t, live.WebSocketConfig{URL: url}, jsonTicks)
	if err := f.wait(); err == nil || !strings.Contains(err.Error(), "certificate") {
		t.Errorf("got %v", err)
	}
	f, _ = feedFrom(t, live.WebSocketConfig{URL: url, Transport: server.Client().Transport}, jsonTicks)
	f.expectRows("A=1")
}

func TestTokensReachTheServerAndNoNoteOrError(t *testing.T) {
	t.Parallel()
	user := rand.Text()
	password := rand.Text()
	path := rand.Text()
	query := rand.Text()
	sent := rand.Text()
	all := strings.Join([]string{user, password, path, query, sent}, " ")
	server := wstest.Start(t)
	server.Status.Store(wstest.NoAnswer)
	url := strings.Replace(server.URL, "//", "//"+user+":"+password+"@", 1) + "/" + path + "?token=" + query
	f, _ := feedFrom(t, live.WebSocketConfig{URL: url, Send: []string{`{"key":"` + sent + `"}`}}, jsonTicks)
	f.awaitNote("cannot connect")
	server.Status.Store(0)

	peer := server.Accept()
	gotUser, gotPassword, _ := peer.Request.BasicAuth()
	if gotUser != user || gotPassword != password || peer.Request.URL.RequestURI() != "/"+path+"?token="+query {
		t.Errorf("the server was asked for %v", peer.Request)
	}
	_ = peer.Conn.Close(websocket.StatusPolicyViolation, "bad "+all[len(all)-110:])
	f.awaitNote("bad ")

	// A row that is refused, with the tokens as names of its fields.
	peer = server.Accept()
	peer.Send(`{"s":"A","p":1}`, `{"s":"B","`+sent+`":1,"`+sent+`":2,"`+query+`":3,"p":1,"p":2}`)
	err := f.wait()
	shown := fmt.Sprint(err, f.notes)
	if !errors.As(err, new(*ingest.Error)) || !strings.Contains(shown, server.URL+": ") {
		t.Errorf("got %s", shown)
	}
	for token := range strings.FieldsSeq(all) {
		if strings.Contains(shown, token[:8]) {
			t.Errorf("%s is in %s", token, shown)
		}
	}
}

func TestBadURLIsRefusedWithoutBeingShown(t *testing.T) {
	for _, url := range []string{"wss://user:Secret%zz@127.0.0.1/", "https://127.0.0.1/Secret", "ws:///Secret", "ws://user:Secret/x@127.0.0.1"} {
		_, err := live.WebSocket(live.WebSocketConfig{URL: url})
		if !errors.As(err, new(*ingest.Error)) || strings.Contains(err.Error(), "Secret") {
			t.Errorf("%s: got %v", url, err)
		}
	}
}
