package demo

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/internal/bus"
)

func (d *demo) publish(rows []ingest.Row) (client.Commit, error) {
	var w client.Write
	for _, row := range rows {
		if _, known := d.latest[row.Key]; !known {
			d.keys = append(d.keys, row.Key)
		}
		d.latest[row.Key] = row.Value
		w.Changes = append(w.Changes, client.Change{Key: row.Key, Value: row.Value})
	}
	return d.client.Write(d.ctx, w)
}

// batches yields the input's rows, spread over the demo's duration, or the market's quotes for that long.
func (d *demo) batches(yield func([]ingest.Row) bool) {
	began := time.Now()
	if d.market != nil {
		more := yield(d.market.open())
		for ticks := time.Tick(tickInterval); more && time.Since(began) < d.Duration; {
			<-ticks
			more = yield(d.market.tick())
		}
		return
	}
	count := max(int(d.Duration/interval), 1)
	due := began
	for batch := range slices.Chunk(d.rows, (len(d.rows)-1)/count+1) {
		bus.Sleep(d.ctx, time.Until(due))
		if !yield(batch) {
			return
		}
		due = due.Add(interval)
	}
}

func (d *demo) stream() error {
	if d.market == nil {
		return d.streamBatches("rows", nil)
	}
	watch, err := d.watchMarket()
	if err != nil {
		return err
	}
	if err := d.streamBatches("simulated quotes", watch); err != nil {
		return err
	}
	watch.reportDelays()
	return nil
}

// streamBatches publishes everything, and waits until both mirrors, and the watch if there is one, have it.
func (d *demo) streamBatches(what string, watch *marketWatch) (err error) {
	began := time.Now()
	var last client.Commit
	rows := 0
	epochs := 0
	for batch := range d.batches {
		if watch != nil {
			watch.expect(batch)
		}
		if last, err = d.publish(batch); err != nil {
			return err
		}
		rows += len(batch)
		epochs++
	}
	took := time.Since(began)
	if watch != nil {
		if err := watch.finish(); err != nil {
			return err
		}
	}
	checked := 0
	for _, name := range []string{"m1", "m2"} {
		if checked, err = d.checkMirror(name); err != nil {
			return err
		}
	}
	d.report("stream", figures{"rows": rows, "keys": len(d.keys), "epochs": epochs, "epoch": last.Epoch, "checked": checked, "simulated": d.market != nil, "ms": milliseconds(took)},
		"%d %s for %d keys, in %d signed epochs over %s\nboth mirrors rebuilt them, and proved %s", rows, what, len(d.keys), epochs, formatDuration(took), d.describeChecked(checked))
	return nil
}

func (d *demo) describeChecked(checked int) string {
	if checked == len(d.keys) {
		return "every key's latest value"
	}
	return fmt.Sprintf("a sample of %d keys", checked)
}

// checkMirror waits until a mirror proves the latest values, of all keys or of an even
// sample, and returns how many it asked for.
func (d *demo) checkMirror(mirror string) (int, error) {
	const largestSample = 1000
	var keys []string
	for i := 0; i < len(d.keys); i += (len(d.keys)-1)/largestSample + 1 {
		keys = append(keys, d.keys[i])
	}
	c, err := d.newClient(client.Config{Mirror: mirror, Timeout: maxWait})
	if err != nil {
		return 0, err
	}
	// This client has seen no write, so it accepts a mirror that is a little behind.
	return len(keys), d.await(func() error {
		answer, err := c.Lookup(d.ctx, keys...)
		if err != nil {
			return err
		}
		for _, r := range answer.Results {
			if !r.Present || !bytes.Equal(r.Value, d.latest[r.Key]) {
				return fmt.Errorf("mirror %s does not have the latest value of %.40q", mirror, r.Key)
			}
		}
		return nil
	})
}

// prove asks for a key, and then times the check of the answer by verifiers that
// have nothing cached. It returns the median.
func (d *demo) prove(key string) (client.Result, time.Duration, error) {
	answer, err := d.client.Lookup(d.ctx, key)
	if err != nil {
		return client.Result{}, 0, err
	}
	r := answer.Results[0]
	if want, present := d.latest[key]; r.Present != present || !bytes.Equal(r.Value, want) {
		return r, 0, fmt.Errorf("the answer for %.40q is not what was published", key)
	}
	var times [9]time.Duration
	for i := range times {
		reading, err := d.dictionary.NewVerifier().ReadKeys([]string{key})
		if err != nil {
			return r, 0, err
		}
		began := time.Now()
		if _, err := reading.Check(answer.Receipt.Pages[0].Answer); err != nil {
			return r, 0, err
		}
		times[i] = time.Since(began)
	}
	slices.Sort(times[:])
	return r, times[len(times)/2], nil
}

func proofFigures(r client.Result, check time.Duration) figures {
	return figures{"key": r.Key, "present": r.Present, "epoch": r.Epoch, "mirror": r.Mirror, "proof_bytes": r.ProofBytes, "check_ms": milliseconds(check)}
}

func (d *demo) read() error {
	for _, key := range d.keys[:min(len(d.keys), 4)] {
		r, check, err := d.prove(key)
		if err != nil {
			return err
		}
		shown := string(r.Value)
		var q quote
		if d.market != nil && json.Unmarshal(r.Value, &q) == nil {
			shown = fmt.Sprintf("%7s %6s", q.Price, q.Change)
		}
		f := proofFigures(r, check)
		f["value"] = string(r.Value)
		d.report("verify", f, "%-6s %s  proof %d bytes, checked in %s", shorten(key, 10), shorten(shown, 22), r.ProofBytes, formatDuration(check))
	}
	return nil
}

func shorten(s string, width int) string {
	if runes := []rune(s); len(runes) > width {
		return string(runes[:width-1]) + "…"
	}
	return s
}

func (d *demo) proveAbsence() error {
	key := "NOSUCH"
	for i := 2; slices.Contains(d.keys, key); i++ {
		key = fmt.Sprint("NOSUCH", i)
	}
	r, check, err := d.prove(key)
	if err == nil {
		d.report("absent", proofFigures(r, check), "%s is not there    proof %d bytes, checked in %s", key, r.ProofBytes, formatDuration(check))
	}
	return err
}

func (d *demo) resync() error {
	d.stopSecondMirror()
	if err := os.Remove(d.secondStateFile()); err != nil {
		return err
	}
	began := time.Now()
	if err := d.startSecondMirror(); err != nil {
		return err
	}
	took := time.Since(began)
	checked, err := d.checkMirror("m2")
	if err == nil {
		d.report("resync", figures{"mirror": "m2", "checked": checked, "ms": milliseconds(took)},
			"m2 was stopped and wiped; it replayed the log in %s\nand again proved %s", formatDuration(took), d.describeChecked(checked))
	}
	return err
}
