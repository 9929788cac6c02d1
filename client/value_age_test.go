package client

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"
)

func writtenAt(key string, second int64) *Result {
	return &Result{Key: key, Present: true, Value: []byte("191.24"), Updated: time.Unix(second, 0)}
}

func TestAValueIsWithheldFromTheMomentThatItReachesItsAge(t *testing.T) {
	end := time.Unix(110, 0)
	for name, c := range map[string]struct {
		limit  time.Duration
		result *Result
		now    time.Time
		tooOld bool
	}{
		"just before": {10 * time.Second, writtenAt("a", 100), end.Add(-1), false},
		"at the end":  {10 * time.Second, writtenAt("a", 100), end, true},
		"no limit":    {0, writtenAt("a", 100), end, false},
		"an absence":  {time.Second, &Result{Key: "a"}, end, false},
	} {
		err := valueAge(c.limit).check(c.result, c.now)
		printed, _ := json.Marshal(c.result)
		showsValue := strings.Contains(string(printed), `"value"`)
		if errors.Is(err, ErrValueTooOld) != c.tooOld || c.result.TooOld != c.tooOld || c.tooOld && (c.result.Value != nil || showsValue) {
			t.Errorf("%s: %v, and the result is %s", name, err, printed)
		}
	}
}

func TestAWatchedValueGrowsOldOnceUnlessItIsReplaced(t *testing.T) {
	values := agingValues{limit: valueAge(10 * time.Second)}
	show := func(r *Result) {
		if err := values.show(r, time.Unix(106, 0)); (err != nil) != (r.Key == "stale") {
			t.Errorf("showing %s gave %v", r.Key, err)
		}
	}
	for _, key := range []string{"frozen", "renewed", "deleted"} {
		show(writtenAt(key, 100))
	}
	show(writtenAt("renewed", 105))
	show(&Result{Key: "deleted"})
	show(writtenAt("stale", 1))
	for _, step := range []struct {
		second int64
		old    string
		wait   time.Duration
	}{
		{109, "", time.Second},
		{110, "frozen", 5 * time.Second},
		{114, "", time.Second},
		{115, "renewed", time.Hour},
		{200, "", time.Hour},
	} {
		now := time.Unix(step.second, 0)
		old := ""
		for _, r := range values.takeOld(now) {
			old += r.Key
		}
		if wait := values.untilCheck(now, time.Hour); old != step.old || wait != step.wait {
			t.Errorf("%+v: %q grew old, and the next check is in %v", step, old, wait)
		}
	}
}
