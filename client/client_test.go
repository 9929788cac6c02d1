package client

import (
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
)

func TestNewRefusesABadConfig(t *testing.T) {
	trust, err := os.ReadFile("../docs/vectors/trust-main.json")
	if err != nil {
		t.Fatal(err)
	}
	conn := new(nats.Conn) // New does not use it
	for want, config := range map[string]Config{
		"not a trust file":     {Trust: trust[:100], Conn: conn},
		"no connection":        {Trust: trust},
		"negative":             {Trust: trust, Conn: conn, MaxAge: -1},
		"letters, digits":      {Trust: trust, Conn: conn, Mirror: "m.>"},
		"not a whole key file": {Trust: trust, Conn: conn, WriterKey: []byte(`{"version":1,"seed":"SECRET`)},
	} {
		if _, err := New(config); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("got %v, want an error that says %q", err, want)
		}
	}
}

func TestAResultsJSONTellsAbsentEmptyAndBinaryApart(t *testing.T) {
	at := time.Date(2026, 12, 21, 14, 30, 0, 0, time.UTC)
	const updated = `,"updated":"2026-12-21T14:30:00.000Z"`
	const rest = `,"epoch":412,"issued":"2026-12-21T14:30:01.000Z","expires":"2026-12-21T14:30:11.000Z","mirror":"m1","proof_bytes":968}`
	for want, r := range map[string]Result{
		`{"key":"A","present":false`:                                          {Key: "A"},
		`{"key":"A","present":true,"value":""` + updated:                      {Key: "A", Present: true},
		`{"key_base64":"/w==","present":true,"value_base64":"/g=="` + updated: {Key: "\xff", Present: true, Value: []byte{0xfe}},
	} {
		r.Updated, r.Issued, r.Expires, r.Epoch, r.Mirror, r.ProofBytes = at, at.Add(time.Second), at.Add(11*time.Second), 412, "m1", 968
		if got, err := json.Marshal(r); err != nil || string(got) != want+rest {
			t.Errorf("got %s, %v\nwant %s", got, err, want+rest)
		}
	}
}

func TestAFloodCannotGrowAMailboxWithoutBound(t *testing.T) {
	box := newReplyRouter(new(nats.Conn)).open()
	junk := make([]byte, 1<<20)
	for range 100 {
		box.router.deliver(&nats.Msg{Subject: box.subject, Data: junk})
	}
	if n := len(box.replies); n == 0 || n*len(junk) > mailboxBytes {
		t.Fatalf("the mailbox holds %d MiB", n)
	}
	for len(box.replies) > 0 {
		box.receive(t.Context(), time.Now().Add(time.Minute))
	}
	box.router.deliver(&nats.Msg{Subject: box.subject, Data: []byte("honest")})
	if reply, _ := box.receive(t.Context(), time.Now().Add(time.Second)); string(reply) != "honest" {
		t.Fatalf("once emptied, the mailbox gives %q", reply)
	}
}
