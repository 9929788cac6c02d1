package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
)

// ttlFlag adds --ttl to a command. Before the command runs, it checks the value and warns
// of the log's format.
func (a *app) ttlFlag(cmd *cobra.Command, ttl *time.Duration) {
	cmd.Flags().Var((*longDuration)(ttl), "ttl", "have the publisher delete each key this long after it was last written; upgrade all mirrors and standbys first")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if !cmd.Flags().Changed("ttl") {
			return nil
		}
		if *ttl < time.Millisecond || *ttl > events.MaxTTL {
			return usagef("--ttl must be from 1ms to 100 years, not %v; leave it out for keys that do not expire", *ttl)
		}
		a.warnOfSecondFormat("--ttl")
		return nil
	}
}

func (a *app) warnOfSecondFormat(flag string) {
	a.note("warning: %s moves the log to format 2 for good; mirrors and standbys of the first release then stop until they are upgraded", flag)
}

func maxValueAgeFlag(cmd *cobra.Command, s *session) {
	cmd.Flags().Var((*longDuration)(&s.config.MaxValueAge), "max-value-age", "withhold values that were last written longer ago than this")
}

func (a *app) noteTooOld(r client.Result) {
	_ = a.flush() // keeps the order on a terminal; a failure shows again at the end
	a.note("%s: withheld as older than --max-value-age; it was last written at %s", r.Key, events.FormatTime(r.Updated))
}
