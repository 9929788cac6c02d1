package main

import (
	"context"
	"errors"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/bench"
	"github.com/vouch/vouch/internal/bus"
)

var expiry = section{title: "100,000 keys expiring at once, scattered among as many that stay", measure: (*measurer).expiry, figures: []figure{
	{name: "expiry_answer_age_max_s", what: "the oldest that a reader's latest answer got; idle epochs are 2 s apart", most: validFor.Seconds()},
	{name: "expiry_s_100k", what: "from their deadline until the last is verified absent"},
}}

func (m *measurer) expiry(ctx context.Context) (results, error) {
	return m.withStack(ctx, func(ctx context.Context, d *deployment, _ *bench.Workload) (results, error) {
		all := asWrite(bench.NewWorkload(2 * m.large).Writes(2 * m.large))
		if _, err := d.client.Write(ctx, all); err != nil {
			return nil, err
		}
		// The mirror must have rebuilt that load, or its cost would count as the expiry's.
		if _, err := d.client.Get(ctx, all.Changes[0].Key); err != nil {
			return nil, err
		}
		expiring := client.Write{Changes: all.Changes[:m.large], KeepUnchanged: true}
		last := "" // keys that are due at once are deleted in order
		for i, c := range expiring.Changes {
			expiring.Changes[i].TTL = m.roundTime
			last = max(last, c.Key)
		}
		due := time.Now().Add(m.roundTime) // at the earliest
		if _, err := d.client.Write(ctx, expiring); err != nil {
			return nil, err
		}
		oldest, err := readUntilAbsent(ctx, d.client, last)
		return results{"expiry_answer_age_max_s": oldest.Seconds(), "expiry_s_100k": time.Since(due).Seconds()}, err
	})
}

// readUntilAbsent reads a key again and again. It returns the greatest age that an answer
// had reached by the time that the next one came.
func readUntilAbsent(ctx context.Context, c *client.Client, key string) (oldest time.Duration, err error) {
	issued := time.Now()
	for bus.Sleep(ctx, 20*time.Millisecond) {
		result, err := c.Get(ctx, key)
		oldest = max(oldest, time.Since(issued))
		if errors.Is(err, client.ErrAbsent) {
			return oldest, nil
		}
		if err != nil {
			return 0, err
		}
		issued = result.Issued
	}
	return 0, ctx.Err()
}
