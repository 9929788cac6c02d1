package readiness

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
)

// ErrStarting matches the error of a [Condition] that has never been set.
var ErrStarting = errors.New("starting")

// A Condition is one thing that must hold for a role to be ready. It is safe for
// concurrent use.
type Condition struct {
	role   string
	logger *slog.Logger

	mu  sync.Mutex
	err error
}

// New returns a condition that does not hold yet, because the role, such as
// "mirror", is starting.
func New(role string, logger *slog.Logger) *Condition {
	return &Condition{role: role, logger: logger, err: fmt.Errorf("the %s is %w", role, ErrStarting)}
}

// Err returns nil if the condition holds, and otherwise why it does not.
func (c *Condition) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// Set records what Err returns. It logs a new reason, and the end of one, but
// neither a repeat nor the end of starting.
func (c *Condition) Set(err error) {
	before := c.swap(err)
	switch {
	case err != nil && (before == nil || before.Error() != err.Error()):
		c.logger.Warn("the "+c.role+" is held up", "cause", err)
	case err == nil && before != nil && !errors.Is(before, ErrStarting):
		c.logger.Info("the " + c.role + " goes on")
	}
}

// Stop records, without logging, that the role has stopped.
func (c *Condition) Stop() {
	_ = c.swap(fmt.Errorf("the %s has stopped", c.role)) // Stopping is not worth a line in the log.
}

func (c *Condition) swap(err error) (before error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before = c.err
	c.err = err
	return before
}
