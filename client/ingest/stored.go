package ingest

import (
	"context"
	"slices"

	"github.com/vouch/vouch/client"
)

// StoredIn returns a function for [Options.Stored] that reads verified values
// through c, which must be able to write as well.
func StoredIn(ctx context.Context, c *client.Client) func(keys []string) (map[string][]byte, error) {
	caughtUp := false
	return func(keys []string) (map[string][]byte, error) {
		// A mirror's answer can be genuine and still lack the last rows of a feed that
		// has just stopped. A write of nothing tells c the publisher's epoch, and from
		// then on c accepts no answer from an earlier one.
		if !caughtUp {
			if _, err := c.Write(ctx, client.Write{}); err != nil {
				return nil, err
			}
			caughtUp = true
		}
		// Few keys are asked for at once, so that one epoch need not be held for long.
		const keysPerLookup = 256
		values := map[string][]byte{}
		for some := range slices.Chunk(keys, keysPerLookup) {
			answer, err := c.Lookup(ctx, some...)
			if err != nil {
				return nil, err
			}
			for _, result := range answer.Results {
				if result.Present {
					values[result.Key] = result.Value
				}
			}
		}
		return values, nil
	}
}
