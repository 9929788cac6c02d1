package revocation

import (
	"errors"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/client"
)

func TestMain(m *testing.M) {
	// The fuzzing engine leaves its signal handler running.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1"))
}

func TestSerialHasOneSpelling(t *testing.T) {
	for text, want := range map[string]string{
		"a1b": "0A1B", "0A:1b": "0A1B", "a:1b": "0A1B", "0X000a1B": "0A1B", " 10\n": "10", "0b1": "B1",
		"ff": "FF", "00:ff": "FF", "-1": "-01", "-0x7b": "-7B", "0": "00", "-0": "00",
	} {
		if n, err := ParseSerial(text); err != nil || serialText(n) != want {
			t.Errorf("%q: got %v, %v; want %s", text, n, err, want)
		}
	}
}

func TestDoubtfulSerialIsRefused(t *testing.T) {
	for _, text := range []string{"", "0x", "-", "--1", "0x-1", "+1", "1_0", "1:2", "01:", ":01", "01 02", "g", strings.Repeat("1", 257)} {
		if n, err := ParseSerial(text); !errors.Is(err, client.ErrInvalid) {
			t.Errorf("%q: got %v, %v", text, n, err)
		}
	}
}

type endless struct{}

func (endless) Read(b []byte) (int, error) { return len(b), nil }

func TestEndlessInputIsRefusedAtTheLimit(t *testing.T) {
	_, listErr := ReadList(endless{}, ListOptions{})
	_, certificateErr := ReadCertificate(endless{})
	for limit, err := range map[string]error{"128 MiB": listErr, "1 MiB": certificateErr} {
		if !errors.Is(err, client.ErrInvalid) || !strings.Contains(err.Error(), "limit of "+limit) {
			t.Errorf("got %v, want the limit of %s", err, limit)
		}
	}
}
