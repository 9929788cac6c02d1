package readiness

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
)

func TestEachChangeOfReasonIsLoggedOnce(t *testing.T) {
	var log strings.Builder
	c := New("mirror", slog.New(slog.NewTextHandler(&log, nil)))
	if err := c.Err(); !errors.Is(err, ErrStarting) || err.Error() != "the mirror is starting" {
		t.Fatalf("a new condition says %v", err)
	}
	for i, step := range []struct {
		err  error
		logs string
	}{
		{nil, ""},
		{errors.New("no broker"), `msg="the mirror is held up" cause="no broker"`},
		{errors.New("no broker"), ""},
		{errors.New("no stream"), `cause="no stream"`},
		{nil, "the mirror goes on"},
		{nil, ""},
	} {
		log.Reset()
		c.Set(step.err)
		if !errors.Is(c.Err(), step.err) {
			t.Errorf("step %d: Err returns %v, want %v", i, c.Err(), step.err)
		}
		if got := log.String(); !strings.Contains(got, step.logs) || (got == "") != (step.logs == "") {
			t.Errorf("step %d logs %q, want %q", i, got, step.logs)
		}
	}
	c.Stop()
	if c.Err() == nil || log.Len() > 0 {
		t.Errorf("after Stop, Err returns %v and the log holds %q", c.Err(), log.String())
	}
}
