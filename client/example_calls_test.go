package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
)

func ExampleClient_Get() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	for _, key := range []string{"AAPL", "NOSUCH"} {
		r, err := c.Get(ctx, key)
		switch {
		case errors.Is(err, client.ErrAbsent):
			fmt.Println(key, "is proven absent")
		case err != nil:
			log.Panic(err) // nothing is known about the key
		default:
			fmt.Printf("%s is %s\n", key, r.Value)
		}
	}
	// Output:
	// AAPL is 191.24
	// NOSUCH is proven absent
}

func ExampleClient_Lookup() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	answer, err := c.Lookup(ctx, "BRK.B", "NOSUCH", "AAPL")
	if err != nil {
		log.Panic(err)
	}
	for _, r := range answer.Results {
		fmt.Printf("%s %t %q\n", r.Key, r.Present, r.Value)
	}
	// Output:
	// BRK.B true "356.66"
	// NOSUCH false ""
	// AAPL true "191.24"
}

func ExampleClient_LookupRange() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	answer, err := c.LookupRange(ctx, client.Range{From: "A", To: "BRK.B"})
	if err != nil {
		log.Panic(err)
	}
	for _, r := range answer.Results {
		fmt.Println(r.Key)
	}
	// Output:
	// AAPL
	// BRK.A
}

func ExampleClient_Scan() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	for r, err := range c.Scan(ctx, client.Prefix("BRK.")) {
		if err != nil {
			log.Panic(err) // the keys so far are true, but there may be more
		}
		fmt.Printf("%s %s\n", r.Key, r.Value)
	}
	// Output:
	// BRK.A 542625
	// BRK.B 356.66
}

func ExampleClient_Watch() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	for r, err := range c.Watch(ctx, "AAPL") {
		if err != nil {
			log.Print("do not rely on the last value: ", err)
			continue
		}
		if !r.Present {
			fmt.Println(r.Key, "was deleted")
			break
		}
		fmt.Printf("%s is %s\n", r.Key, r.Value)
		must(c.Delete(ctx, "AAPL"))
	}
	// Output:
	// AAPL is 191.24
	// AAPL was deleted
}

func ExampleClient_WatchRange() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	for r, err := range c.WatchRange(ctx, client.Prefix("A")) {
		if err != nil {
			log.Print("a change may have been missed: ", err)
			continue
		}
		fmt.Printf("%s is %s\n", r.Key, r.Value)
		if r.Key == "AMZN" {
			break
		}
		must(c.Put(ctx, "AMZN", []byte("153.42")))
	}
	// Output:
	// AAPL is 191.24
	// AMZN is 153.42
}

func ExampleClient_WatchEvents() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	prices := []string{"191.30", "191.35"}
	for event, err := range c.WatchEvents(ctx, client.WatchOptions{Keys: []string{"AAPL"}, Every: true}) {
		switch {
		case err != nil:
			log.Print("do not rely on the last value: ", err)
		case event.Kind == client.Changed:
			fmt.Printf("%s is %s\n", event.Key, event.Value)
			// Both writes are made before the loop reads on, and Every keeps them apart.
			for _, price := range prices {
				must(c.Put(ctx, "AAPL", []byte(price)))
			}
			prices = nil
		case event.Kind == client.Gap:
			log.Print("some changes are merged: ", event.Reason)
		}
		if string(event.Value) == "191.35" {
			break
		}
	}
	// Output:
	// AAPL is 191.24
	// AAPL is 191.30
	// AAPL is 191.35
}

func ExampleClient_At() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()
	earlier := must(c.Put(ctx, "AAPL", []byte("191.30")))
	must(c.Put(ctx, "AAPL", []byte("191.40")))

	r, err := c.At(events.AtEpoch(earlier.Epoch)).Get(ctx, "AAPL")
	if err != nil {
		log.Panic(err) // client.ErrNoHistory, if no mirror holds that epoch
	}
	fmt.Printf("AAPL was %s\n", r.Value)
	// Output: AAPL was 191.30
}

func ExampleClient_History() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()
	listed := must(c.Put(ctx, "IBM", []byte("163.55")))
	must(c.Put(ctx, "IBM", []byte("163.60")))
	must(c.Delete(ctx, "IBM"))

	for r, err := range c.History(ctx, "IBM", client.HistoryOptions{After: events.AtEpoch(listed.Epoch)}) {
		if err != nil {
			log.Panic(err) // later changes may be missing
		}
		fmt.Printf("present: %t, value: %q\n", r.Present, r.Value)
	}
	// Output:
	// present: true, value: "163.55"
	// present: true, value: "163.60"
	// present: false, value: ""
}

func ExampleClient_Put() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	commit, err := c.Put(ctx, "IBM", []byte("163.55"))
	if err != nil {
		log.Panic(err)
	}
	fmt.Println("added:", commit.Added)
	// Output: added: 1
}

func ExampleClient_Delete() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	commit, err := c.Delete(ctx, "AAPL", "NOSUCH")
	if err != nil {
		log.Panic(err)
	}
	fmt.Println("removed:", commit.Removed)
	// Output: removed: 1
}

func ExampleClient_Write() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	// Both changes are made, or neither, and only while AAPL has its old price.
	write := client.Write{
		Require: []client.Condition{{Key: "AAPL", Value: []byte("191.24")}},
		Changes: []client.Change{{Key: "AAPL", Value: []byte("191.30")}, {Key: "BRK.A", Delete: true}},
	}
	commit, err := c.Write(ctx, write)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println("changed:", commit.Changed, "removed:", commit.Removed)

	_, err = c.Write(ctx, write)
	fmt.Println("a second time, it conflicts:", errors.Is(err, client.ErrConflict))
	// Output:
	// changed: 1 removed: 1
	// a second time, it conflicts: true
}

func ExampleClient_NewWriteSeries() {
	ctx := context.Background()
	c, _, stop := quotes(ctx)
	defer stop()

	series := c.NewWriteSeries()
	var waitForLast func() (uint64, error)
	for _, price := range []string{"191.30", "191.35", "191.40"} {
		wait, err := series.Start(ctx, client.Write{Changes: []client.Change{{Key: "AAPL", Value: []byte(price)}}})
		if err != nil {
			log.Panic(err)
		}
		waitForLast = wait
	}
	// The last write is stored only if all before it were.
	if _, err := waitForLast(); err != nil {
		log.Panic(err)
	}
	fmt.Printf("%s\n", must(c.Get(ctx, "AAPL")).Value)
	// Output: 191.40
}

func ExampleVerify() {
	ctx := context.Background()
	c, trust, stop := quotes(ctx)
	receipt := must(json.Marshal(must(c.LookupRange(ctx, client.Prefix("BRK."))).Receipt))
	stop()

	// The receipt needs only the trust file, so it can be checked with everything shut down.
	answer, err := client.Verify(trust, receipt)
	if err != nil {
		log.Panic(err)
	}
	fmt.Println("partial:", answer.Receipt.Partial())
	for _, r := range answer.Results {
		fmt.Printf("%s was %s\n", r.Key, r.Value)
	}
	// Output:
	// partial: false
	// BRK.A was 542625
	// BRK.B was 356.66
}

// quotes starts a dictionary of three quotes, and returns a client and the trust file.
func quotes(ctx context.Context) (c *client.Client, trust []byte, stop func()) {
	dir, url, stopStack := up(ctx)
	conn := must(nats.Connect(url))
	trust = must(os.ReadFile(filepath.Join(dir, "trust.json")))
	writerKey := must(os.ReadFile(filepath.Join(dir, "writer.key")))
	c = must(client.New(client.Config{Conn: conn, Trust: trust, WriterKey: writerKey, Timeout: time.Minute, WriteTimeout: time.Minute}))
	must(c.Write(ctx, client.Write{Changes: []client.Change{
		{Key: "AAPL", Value: []byte("191.24")},
		{Key: "BRK.A", Value: []byte("542625")},
		{Key: "BRK.B", Value: []byte("356.66")},
	}}))
	return c, trust, func() {
		_ = c.Close()
		conn.Close()
		stopStack()
	}
}
