package live

import (
	"testing"
	"time"
)

func TestDelaysDoubleUntilAConnectionLasts(t *testing.T) {
	var b backoff
	for _, most := range []time.Duration{250, 500, 1000, 2000, 4000, 8000, 16000, 30000, 30000} {
		most *= time.Millisecond
		b.connectionLasted(steadyConnection - 1)
		if delay := b.next(); delay < most/2 || delay > most {
			t.Errorf("got %v, want %v to %v", delay, most/2, most)
		}
	}
	b.connectionLasted(steadyConnection)
	if delay := b.next(); delay > firstDelay {
		t.Errorf("after a steady connection the delay is %v", delay)
	}
}
