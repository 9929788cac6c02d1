package ingest

import (
	"context"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestFeedPublishesALoneLineWithoutWaitingForTheNext(t *testing.T) {
	same := func(s string) string { return s }
	for _, c := range []struct {
		name, header string
		lines        []string
		encode       func(string) string
	}{
		{"LF", "symbol,price\n", list("AAA,1\n", "SUM,2\n"), same},
		{"CR", "symbol,price\r", list("AAA,1\r", "SUM,2\r"), same},
		{"under a title", "Live prices\nsymbol;price\r\n", list("AAA;1\r\n", "SUM;2\r\n"), same},
		{"JSON Lines", "", list(`{"id":"AAA","price":1}`+"\n", `{"id":"SUM","price":2}`+"\n"), same},
		{"JSON array", "[", list(`{"id":"AAA","price":1}`, `,{"id":"SUM","price":2}`), same},
		{"UTF-16", "symbol,price\r\n", list("AAA,1\r\n", "SUM,2\r\n"), func(s string) string { return encoded(t, utf16LE, s) }},
		{"gzip", "symbol,price\n", list("AAA,1\n", "SUM,2\n"), func(s string) string { return gzipped(t, s) }},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r, w := io.Pipe()
				defer func() { _ = w.Close() }()
				published := make(chan []Row, len(c.lines))
				go func() {
					_, _ = Feed(t.Context(), r, FeedConfig{Options: prices, Publish: func(_ context.Context, rows []Row) error {
						published <- rows
						return nil
					}})
				}()
				send := func(s string) {
					if _, err := io.WriteString(w, c.encode(s)); err != nil {
						t.Fatal(err)
					}
					synctest.Wait()
				}
				send(c.header)
				for i, want := range list("AAA=1", "SUM=2") {
					send(c.lines[i])
					if len(published) == 0 {
						t.Fatalf("%q is held back", c.lines[i])
					}
					wantRows(t, <-published, nil, want)
				}
			})
		})
	}
}

func TestFeedKeepsEveryRowOfAKeyInOrder(t *testing.T) {
	rows, err := feedAll(t, unsized(quotes+"AAA,3\n"), prices)
	wantRows(t, rows, err, "AAA=1", "BBB=2", "AAA=3")
}

func TestFeedStopsAtABadRowAndCountsThoseBefore(t *testing.T) {
	for _, bad := range list("CCC,3,4", ",3", "CCC,\"3", "CCC,\xff\xff\xff") {
		rows, err := feedAll(t, unsized(quotes+bad+"\nDDD,4\n"), prices)
		wantRefusal(t, err, 4)
		wantRows(t, rows, nil, twoPrices...)
	}
}

// endless repeats a text for ever.
type endless struct {
	text string
	read int
}

func (e *endless) Read(p []byte) (int, error) {
	n := 0
	for n < len(p) {
		n += copy(p[n:], e.text[(e.read+n)%len(e.text):])
	}
	e.read += n
	return n, nil
}

func TestFeedRunsInConstantMemory(t *testing.T) {
	const total, most = 16 << 20, 8 << 20
	value := strings.Repeat("v", 1000)
	for name, r := range map[string]io.Reader{
		"table": io.MultiReader(strings.NewReader("id,v\n"), &endless{text: "a," + value + "\n"}),
		"JSON":  &endless{text: `{"id":"a","v":"` + value + "\"}\n"},
	} {
		t.Run(name, func(t *testing.T) {
			enough, size := errors.New("enough"), 0
			var heap runtime.MemStats
			// With tiny values the batches weigh little, and a reader that kept its
			// input would stand out.
			_, err := Feed(t.Context(), r, FeedConfig{Options: Options{Value: "id"}, Publish: func(_ context.Context, rows []Row) error {
				if size += len(rows) * len(value); size < total {
					return nil
				}
				runtime.GC()
				runtime.ReadMemStats(&heap)
				return enough
			}})
			if !errors.Is(err, enough) || heap.HeapAlloc > most {
				t.Errorf("got %v, with %d bytes live after %d", err, heap.HeapAlloc, size)
			}
		})
	}
}

func TestFeedStopsReadingWhilePublishIsStuck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in := &endless{text: `{"id":1}` + "\n"}
		failed := errors.New("no publisher")
		n, err := Feed(t.Context(), in, FeedConfig{Publish: func(context.Context, []Row) error {
			synctest.Wait()
			if most := 2*maxBatchRows*len(in.text) + 4*chunkSize; in.read > most {
				t.Errorf("read %d bytes ahead, want at most %d", in.read, most)
			}
			return failed
		}})
		if n != 0 || !errors.Is(err, failed) {
			t.Errorf("got %d, %v; want no rows and Publish's error", n, err)
		}
	})
}

func TestFeedEndsWithItsContext(t *testing.T) {
	idle, w := io.Pipe()
	defer func() { _ = w.Close() }()
	for name, rest := range map[string]io.Reader{"idle pipe": idle, "endless blank lines": &endless{text: "\n"}} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			in := io.MultiReader(strings.NewReader("symbol,price\nAAA,1\n"), rest)
			n, err := Feed(ctx, in, FeedConfig{Publish: func(context.Context, []Row) error {
				cancel()
				return nil
			}})
			if n != 1 || !errors.Is(err, context.Canceled) {
				t.Errorf("got %d, %v; want one row and cancellation", n, err)
			}
		})
	}
}

func TestFeedKeepsToItsRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now() // on the bubble's fake clock
		in := strings.NewReader("id,v\n" + strings.Repeat("a,1\n", 21))
		n, err := Feed(t.Context(), in, FeedConfig{Rate: 4, Publish: func(context.Context, []Row) error { return nil }})
		if took := time.Since(start); n != 21 || err != nil || took != 5*time.Second {
			t.Errorf("got %d rows in %v, %v; want 21 in 5s", n, took, err)
		}
	})
}

func TestFeedRefusesANegativeRate(t *testing.T) {
	_, err := Feed(t.Context(), unsized(quotes), FeedConfig{Rate: -1, Publish: func(context.Context, []Row) error { return nil }})
	wantRefusal(t, err, 0, "ingest.FeedConfig.Rate")
}
