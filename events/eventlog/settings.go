package eventlog

import (
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// This file says which settings of a stream the log relies on. It does no I/O.

// minMessageSize is the least max_msg_size that leaves room for a part's own fields
// and a useful piece of a record.
const minMessageSize = 1024

// A settingRule names a setting, in JetStream's words, and what it must be.
type settingRule struct {
	broken bool
	demand string
}

// lossRules are broken by the settings under which the broker drops messages by
// itself. A log that is trimmed that way loses its snapshots.
func lossRules(c *jetstream.StreamConfig) []settingRule {
	return []settingRule{
		{c.Retention != jetstream.LimitsPolicy, "retention must be limits"},
		{c.MaxAge > 0, "max_age must be unlimited"},
		{c.MaxMsgs > 0, "max_msgs must be unlimited"},
		{c.MaxMsgsPerSubject > 0, "max_msgs_per_subject must be unlimited"},
		{c.MaxBytes > 0 && c.Discard != jetstream.DiscardNew, "discard must be new while max_bytes is set"},
	}
}

// appendRules are broken by the other settings that a publisher cannot work with.
func appendRules(c *jetstream.StreamConfig, d *events.Dictionary, retention Retention) []settingRule {
	subjects := logSubjects(d)
	takes := func(subject string) bool {
		return slices.ContainsFunc(c.Subjects, func(filter string) bool { return subjectMatches(filter, subject) })
	}
	return []settingRule{
		{!takes(subjects[0]) || !takes(subjects[1]), "subjects must include " + strings.Join(subjects, " and ")},
		// The stream would store each write and query, and answer it with an acknowledgement.
		{takes(d.Subject(events.SubjectWrite)) || takes(d.Subject(events.SubjectQuery)), "subjects must not include those of writes and queries"},
		{c.Storage != jetstream.FileStorage, "storage must be file"},
		{c.PersistMode == jetstream.AsyncPersistMode, "persist_mode must not be async"},
		{c.NoAck, "no_ack must be off"},
		{c.Sealed, "sealed must be off"},
		{c.Mirror != nil || len(c.Sources) > 0, "it must have no mirror or sources setting"},
		{c.SubjectTransform != nil, "subject_transform must be unset"},
		// One message with a rollup header would erase the log.
		{c.AllowRollup, "allow_rollup_hdrs must be off"},
		{c.AllowMsgCounter, "allow_msg_counter must be off"},
		{c.DenyPurge && !retention.keepsEverything(), "deny_purge must be off unless all snapshots are kept"},
		{c.MaxMsgSize > 0 && c.MaxMsgSize < minMessageSize, fmt.Sprintf("max_msg_size must be at least %d", minMessageSize)},
	}
}

// checkKeepsMessages returns an error if the broker drops the stream's messages by itself.
func checkKeepsMessages(c *jetstream.StreamConfig) error {
	return settingsError(c, lossRules(c))
}

// checkAppendable returns an error unless a publisher can rely on the stream.
func checkAppendable(c *jetstream.StreamConfig, d *events.Dictionary, retention Retention) error {
	return settingsError(c, append(lossRules(c), appendRules(c, d, retention)...))
}

func settingsError(c *jetstream.StreamConfig, rules []settingRule) error {
	var demands []string
	for _, rule := range rules {
		if rule.broken {
			demands = append(demands, rule.demand)
		}
	}
	if len(demands) == 0 {
		return nil
	}
	return fmt.Errorf("the settings of the stream %s are unfit for a log: %s; edit the stream, or delete it so that the publisher restores it",
		c.Name, strings.Join(demands, ", "))
}

func logSubjects(d *events.Dictionary) []string {
	return []string{d.Subject(events.SubjectEpoch), d.Subject(events.SubjectSnapshot)}
}

// subjectMatches reports whether a filter, which may have wildcards, covers a subject.
func subjectMatches(filter, subject string) bool {
	wanted := strings.Split(filter, ".")
	tokens := strings.Split(subject, ".")
	for i, token := range tokens {
		switch {
		case i == len(wanted):
			return false
		case wanted[i] == ">":
			return true
		case wanted[i] != "*" && wanted[i] != token:
			return false
		}
	}
	return len(wanted) == len(tokens)
}
