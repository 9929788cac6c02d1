package publisher

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/vouch/vouch/events/eventlog"
)

// Config configures a [Publisher]. Only Dir and Conn are required.
type Config struct {
	// Dir is the folder with the publisher's key and journal.
	Dir  string
	Conn *nats.Conn
	// JetStream says where the stream is, if Conn's own server does not hold it.
	JetStream eventlog.JetStreamOptions
	// Trust is the content of the trust file or the root file, by default that in Dir.
	Trust []byte

	// Interval is the least time between two epochs with writes: 2 ms by default.
	// Writes that arrive while an epoch is being computed wait for the next, so epochs
	// grow by themselves under load.
	Interval time.Duration
	// ValidFor is how long a basis lasts, the paper's Δ: 10 s by default.
	ValidFor  time.Duration
	Scheme    Scheme
	Retention eventlog.Retention

	// Standby follows the log, and takes over when epochs stop.
	Standby bool
	// Recover rebuilds a missing, damaged or outdated journal from the stream and,
	// unless Standby is set too, takes over at once.
	Recover bool

	Logger  *slog.Logger
	Metrics prometheus.Registerer
	Now     func() time.Time
}

const (
	defaultInterval = 2 * time.Millisecond
	defaultValidFor = 10 * time.Second
)

// Check reports what is wrong with the settings.
func (c *Config) Check() error {
	switch {
	case c.Interval < 0:
		return errors.New("the interval cannot be negative")
	case c.ValidFor != 0 && c.ValidFor < 100*time.Millisecond:
		return errors.New("a basis must be valid for at least 100ms")
	case c.Retention.Replicas < 0 || c.Retention.Replicas > 5:
		return errors.New("a stream has 1 to 5 replicas")
	case c.Retention.MaxBytes < 0:
		return errors.New("the stream's byte limit cannot be negative")
	}
	_, err := c.Scheme.Layout()
	return cmp.Or(err, c.JetStream.Check())
}

func (c *Config) setDefaults() {
	c.Interval = cmp.Or(c.Interval, defaultInterval)
	c.ValidFor = cmp.Or(c.ValidFor, defaultValidFor)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Now == nil {
		c.Now = time.Now
	}
}

// startsAsStandby reports whether the publisher must read the stream and claim a new
// term before it leads. Otherwise it goes on with the term in its journal.
func (c *Config) startsAsStandby() bool { return c.Standby || c.Recover }

// idleInterval is the longest that a leader goes without signing an epoch.
func (c *Config) idleInterval() time.Duration { return c.ValidFor / 5 }
