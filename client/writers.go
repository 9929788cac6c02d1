package client

import (
	"context"
	"errors"

	"github.com/vouch/vouch/events"
)

// Writers returns the listed writers with their prefixes, by name. The client must sign
// with the publisher's own key: to any other, the publisher shows no writers.
func (c *Client) Writers(ctx context.Context) ([]events.Writer, error) {
	commit, err := c.Write(ctx, Write{ListWriters: true})
	if errors.Is(err, ErrInvalid) {
		// A publisher of the first release knows neither this request nor prefixes.
		commit, err = c.Write(ctx, Write{})
	}
	return commit.Writers, err
}
