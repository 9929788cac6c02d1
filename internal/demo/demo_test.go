package demo

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// run runs a short demo on the test key, and checks that it leaves nothing behind.
func run(ctx context.Context, t *testing.T, c Config) (steps map[string]figures, order []string, err error) {
	t.Helper()
	c.Init.Trapdoor = rig.Init(t, publisher.InitConfig{}).Signer.Trapdoor
	c.Duration = 2 * interval
	temporary := t.TempDir()
	report := c.Report
	t.Setenv("TMPDIR", temporary)
	steps = make(map[string]figures)
	c.Report = func(s Step) {
		steps[s.Name] = s.Figures
		order = append(order, s.Name)
		if report != nil {
			report(s)
		}
	}
	err = Run(ctx, c)
	if left, _ := os.ReadDir(temporary); len(left) > 0 {
		t.Errorf("the demo left %v behind", left)
	}
	return steps, slices.Compact(order), err
}

func TestAFilesRepeatedKeyEndsWithItsLastRow(t *testing.T) {
	input := strings.NewReader("symbol,price\nNOSUCH,1\nNOSUCH,2\nNOSUCH,\n")
	steps, order, err := run(t.Context(), t, Config{Input: input, Reading: ingest.Options{Value: "price", EndLine: 4}})
	rig.Must(t, err)
	if want := []string{"start", "stream", "verify", "absent", "resync", "tamper"}; !slices.Equal(order, want) {
		t.Fatalf("the steps are %v, want %v", order, want)
	}
	if steps["stream"]["rows"] != 3 || steps["stream"]["keys"] != 1 || steps["verify"]["value"] != "" || steps["absent"]["key"] != "NOSUCH2" {
		t.Errorf("got %v", steps)
	}
}

func TestEveryTickOfTheMarketIsVerifiedAndShown(t *testing.T) {
	var tables [][]string
	steps, order, err := run(t.Context(), t, Config{Moved: func(lines []string) { tables = append(tables, lines) }})
	rig.Must(t, err)
	if order[2] != "watch" || steps["watch"]["ticks"] != steps["stream"]["rows"] {
		t.Errorf("the steps are %v: %v", order, steps)
	}
	if len(tables) == 0 || !strings.HasPrefix(tables[0][0], "AAPL    191.24  +0.00  verified in epoch") {
		t.Errorf("the tables are %q", tables)
	}
}

func TestATickOutOfTurnFailsTheDemo(t *testing.T) {
	w := &marketWatch{awaited: make(map[string][]sentTick)}
	w.expect([]ingest.Row{{Key: "A", Value: []byte("1")}, {Key: "A", Value: []byte("2")}})
	if _, err := w.check(client.WatchEvent{Result: client.Result{Key: "A", Value: []byte("2")}}); err == nil {
		t.Error("the second tick passes for the first")
	}
}

func TestInputWithNoRowsIsRefused(t *testing.T) {
	_, order, err := run(t.Context(), t, Config{Input: strings.NewReader("symbol,price\n")})
	if !errors.As(err, new(*ingest.Error)) || order != nil {
		t.Fatalf("got %v after %v", err, order)
	}
}

func TestAnInterruptedDemoFailsAndCleansUp(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	_, order, err := run(ctx, t, Config{Report: func(Step) { cancel() }})
	if !errors.Is(err, context.Canceled) || len(order) != 1 {
		t.Fatalf("got %v after %v", err, order)
	}
}

func TestTheMarketKeepsMovingBehindTheSite(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
	defer cancel()
	web := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: rig.Patience}
	seen := map[string]bool{}
	poll := func(url string) {
		for tick := time.Tick(50 * time.Millisecond); ctx.Err() == nil && len(seen) < 3; <-tick {
			response, err := web.Get(url + "metrics")
			if err != nil {
				continue
			}
			body, _ := io.ReadAll(response.Body)
			_ = response.Body.Close()
			for line := range strings.Lines(string(body)) {
				if strings.HasPrefix(line, "vouch_publisher_updates_total") {
					seen[line] = true
				}
			}
		}
		cancel()
	}
	_, _, err = run(ctx, t, Config{Listener: listener, Report: func(s Step) {
		if s.Name == "serve" {
			go poll(s.Figures["url"].(string))
		}
	}})
	if err != nil || errors.Is(ctx.Err(), context.DeadlineExceeded) {
		t.Fatalf("got %v, and the context ended with %v", err, ctx.Err())
	}
}

func TestQuotesAreObjectsOfStringsLabelledAsSimulated(t *testing.T) {
	m := newMarket()
	for _, row := range append(m.open(), m.tick()...) {
		var q map[string]string
		rig.Must(t, json.Unmarshal(row.Value, &q))
		if len(q) != 4 || q["symbol"] != row.Key || !strings.HasSuffix(q["name"], "(simulated)") || q["price"] == "" || !strings.ContainsAny(q["change"], "+-") {
			t.Errorf("%s is %s", row.Key, row.Value)
		}
	}
}

func TestTheLiarAltersEveryValue(t *testing.T) {
	for _, value := range []string{"", "0", "1", "text", "100.00"} {
		if altered := alter([]byte(value)); bytes.Equal(altered, []byte(value)) {
			t.Errorf("%q is left as it is", value)
		}
	}
}
