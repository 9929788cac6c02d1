package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/publisher"
)

func (a *app) confirmClockCommand() *cobra.Command {
	return &cobra.Command{
		Use: "confirm-clock", Short: "Tell a publisher that has paused over its clock that the clock is right", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			now := time.Now()
			if err := publisher.ConfirmClock(a.dir, now); err != nil {
				return usage(err)
			}
			if a.json {
				a.object(map[string]string{"confirmed": events.FormatTime(now)})
			} else {
				a.linef("confirmed to the publisher on %s that it is %s", a.dir, events.FormatTime(now))
			}
			return nil
		},
	}
}
