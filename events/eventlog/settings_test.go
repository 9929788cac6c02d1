package eventlog

import (
	"encoding/json"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
)

func TestEachUnfitSettingIsNamed(t *testing.T) {
	dictionary := newSigner(t).Dictionary
	for _, c := range []struct {
		settings   string
		errorWords string
		dropsData  bool
	}{
		{`{"allow_direct":true, "deny_delete":true, "max_msgs":-1, "max_bytes":-1, "max_msg_size":-1, "discard":"old"}`, "", false},
		{`{"max_bytes":1000000, "discard":"new", "max_msg_size":1024, "subjects":["vouch.*.log.>"]}`, "", false},
		{`{"retention":"workqueue"}`, "retention", true},
		{`{"retention":"interest"}`, "retention", true},
		{`{"max_age":1}`, "max_age", true},
		{`{"max_msgs":1}`, "max_msgs must", true},
		{`{"max_msgs_per_subject":1}`, "max_msgs_per_subject", true},
		{`{"max_bytes":1000000, "discard":"old"}`, "discard", true},
		{`{"subjects":["vouch.main.log.epoch"]}`, "subjects must include", false},
		{`{"subjects":["vouch.main.log.snapshot", "vouch.main.log", "vouch.main.log.epoch.*"]}`, "subjects must include", false},
		{`{"subjects":["vouch.>"]}`, "subjects must not", false},
		{`{"storage":"memory"}`, "storage", false},
		{`{"persist_mode":"async"}`, "persist_mode", false},
		{`{"no_ack":true}`, "no_ack", false},
		{`{"sealed":true}`, "sealed", false},
		{`{"mirror":{"name":"other"}}`, "mirror", false},
		{`{"sources":[{"name":"other"}]}`, "sources", false},
		{`{"subject_transform":{"src":">", "dest":"other.>"}}`, "subject_transform", false},
		{`{"allow_rollup_hdrs":true}`, "allow_rollup_hdrs", false},
		{`{"allow_msg_counter":true}`, "allow_msg_counter", false},
		{`{"deny_purge":true}`, "deny_purge", false},
		{`{"max_msg_size":1023}`, "max_msg_size", false},
	} {
		config := &jetstream.StreamConfig{Subjects: logSubjects(dictionary)}
		must(t, json.Unmarshal([]byte(c.settings), config))
		expectError(t, c.settings, checkAppendable(config, dictionary, Retention{}), c.errorWords)
		if err := checkKeepsMessages(config); (err != nil) != c.dropsData {
			t.Errorf("%s: a reader is told %v", c.settings, err)
		}
	}
	neverPurged := &jetstream.StreamConfig{Subjects: logSubjects(dictionary), DenyPurge: true}
	must(t, checkAppendable(neverPurged, dictionary, Retention{Snapshots: -1}))
}
