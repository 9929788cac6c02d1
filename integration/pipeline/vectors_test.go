package pipeline

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
)

type hexText string

func (h *hexText) UnmarshalText(text []byte) error {
	b, err := hex.DecodeString(string(text))
	*h = hexText(b)
	return err
}

// A vector is one case of docs/vectors/answers.json.
type vector struct {
	Name, Trust, Expect string
	Keys                []hexText
	Range               *struct{ From, To hexText }
	Now                 int64
	MaxAge              int64 `json:"max_age"`
	Seen                []byte
	Facts               []events.Row
	Answers             [][]byte
}

// read asks the vector's question of a mirror that gives the vector's answers.
func (v *vector) read(t *testing.T, conn *nats.Conn, mirror string, timeout time.Duration) (*client.Answer, error) {
	trust := rig.ReadFile(t, rig.Root(), "docs", "vectors", v.Trust)
	dictionary, err := events.ParseTrust(trust)
	rig.Must(t, err)
	pages := map[string]int{} // a repeated query gets the same page
	sub, err := conn.Subscribe(dictionary.Subject(events.SubjectQuery+"."+mirror), func(msg *nats.Msg) {
		if _, asked := pages[string(msg.Data)]; !asked {
			pages[string(msg.Data)] = len(pages)
		}
		reply := events.Reply{Mirror: mirror}
		if page := pages[string(msg.Data)]; page < len(v.Answers) {
			reply.Answer = v.Answers[page]
		}
		_ = msg.Respond(reply.Encode())
	})
	rig.Must(t, err)
	defer func() { _ = sub.Unsubscribe() }()

	config := client.Config{Trust: trust, Conn: conn, Mirror: mirror, Timeout: timeout,
		MaxAge: time.Duration(v.MaxAge) * time.Millisecond, Now: func() time.Time { return time.UnixMilli(v.Now) }}
	if v.Seen != nil {
		config.StateDir = t.TempDir()
		rig.Must(t, os.WriteFile(filepath.Join(config.StateDir, fmt.Sprintf("seen-%x", dictionary.Params.ID[:6])), v.Seen, 0o600))
	}
	c, err := client.New(config)
	rig.Must(t, err)
	defer func() { rig.Must(t, c.Close()) }()
	if v.Range != nil {
		return c.LookupRange(t.Context(), client.Range{From: string(v.Range.From), To: string(v.Range.To)})
	}
	var keys []string
	for _, key := range v.Keys {
		keys = append(keys, string(key))
	}
	return c.Lookup(t.Context(), keys...)
}

func TestTheClientGivesEachVectorItsVerdict(t *testing.T) {
	t.Parallel()
	var vectors []vector
	rig.Must(t, json.Unmarshal(rig.ReadFile(t, rig.Root(), "docs", "vectors", "answers.json"), &vectors))
	conn := rig.New(t).Conn()
	verdicts := map[string]error{"valid": nil, "forged": client.ErrForged, "fork": client.ErrForged,
		"expired": client.ErrExpired, "future": client.ErrExpired, "rolled-back": client.ErrRolledBack}
	covered := map[string]bool{}
	var group errgroup.Group
	group.SetLimit(16) // a refusal takes the whole time-out
	for i, v := range vectors {
		want, known := verdicts[v.Expect]
		covered[v.Expect] = true
		switch {
		case !known:
			t.Errorf("%s expects %q", v.Name, v.Expect)
		case v.Name == "answer after the last page":
			continue // a client never asks for it
		case v.Name == "hashed order: range":
			want = client.ErrInvalid
		}
		group.Go(func() error {
			t.Run(v.Name, func(t *testing.T) {
				var answer *client.Answer
				err := impatiently(func(timeout time.Duration) (err error) {
					answer, err = v.read(t, conn, fmt.Sprint("v", i, "-", timeout.Milliseconds()), timeout)
					return err
				})
				wantError(t, err, want)
				if errors.As(err, new(*client.ForkError)) != (v.Expect == "fork") {
					t.Fatalf("got %v, want %s", err, v.Expect)
				}
				if err != nil {
					return
				}
				rows := []events.Row{}
				for _, r := range answer.Results {
					rows = append(rows, (&events.Fact{Key: r.Key, Present: r.Present, Value: r.Value, Updated: r.Updated}).Row())
				}
				if !reflect.DeepEqual(rows, v.Facts) {
					t.Fatalf("got %+v", answer.Results)
				}
			})
			return nil
		})
	}
	rig.Must(t, group.Wait())
	if len(covered) != len(verdicts) {
		t.Errorf("the vectors cover only %v", covered)
	}
}
