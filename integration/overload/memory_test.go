package overload_test

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// writeMiB is nearly the largest write. A smaller one would measure mostly the broker's caches.
const writeMiB = 511

// peakMiB returns the most memory that a process has had resident.
func peakMiB(t *testing.T, p *rig.Process) int {
	status := rig.ReadFile(t, "/proc", strconv.Itoa(p.PID()), "status")
	kiB, err := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s+(\d+) kB`).FindSubmatch(status)[1]))
	rig.Must(t, err)
	return kiB >> 10
}

// startUp runs every role in a process of its own, whose memory can be measured.
func startUp(t *testing.T) (*rig.Rig, *rig.Process) {
	if runtime.GOOS != "linux" {
		t.Skip("it reads the peak from /proc")
	}
	vouch := rig.CurrentBinary(t)
	r := rig.Init(t, publisher.InitConfig{})
	up := vouch.Serve(t, "up", "--dir", r.Dir, "--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")
	r.URL = up.ServerURL()
	return r, up
}

func TestTheFirstByteOfALargeWriteTakesLittleMemory(t *testing.T) {
	r, up := startUp(t)
	w := scenario.On(t, r)
	w.PutNewKeys(1)
	idle := peakMiB(t, up)

	if ack := send(w, seal(w, first(w, 1, writeMiB<<20))); ack.Status != events.Continue || ack.Offset != 1 {
		t.Fatalf("the first byte was answered %+v, at offset %d", ack.Outcome, ack.Offset)
	}
	if taken := peakMiB(t, up) - idle; taken > writeMiB/8 {
		t.Errorf("it took %d MiB", taken)
	}
}

func TestALargeWriteTakesUnderSixTimesItsSize(t *testing.T) {
	r, up := startUp(t)
	idle := peakMiB(t, up)

	var write client.Write
	random := rand.NewChaCha8([32]byte{})
	for i := range writeMiB << 20 / proof.MaxValue {
		value := make([]byte, proof.MaxValue)
		_, _ = random.Read(value) // it never fails
		write.Changes = append(write.Changes, client.Change{Key: fmt.Sprint("key", i), Value: value})
	}
	user := r.Client(client.Config{Timeout: 5 * time.Minute, WriteTimeout: 5 * time.Minute})
	_, err := user.Write(t.Context(), write)
	rig.Must(t, err)
	_, err = user.Get(t.Context(), "key0")
	rig.Must(t, err)

	// A little more makes a snapshot due. The work ends when the publisher has stored it,
	// and the mirror has saved its own, which it does before it reads a later epoch.
	_, err = user.Write(t.Context(), client.Write{Changes: write.Changes[:len(write.Changes)/32]})
	rig.Must(t, err)
	rig.Eventually(t, func() error {
		response, err := http.Get(up.HTTPURL() + "/metrics")
		rig.Must(t, err)
		metrics, err := io.ReadAll(response.Body)
		rig.Must(t, errors.Join(err, response.Body.Close()))
		if strings.Contains(string(metrics), `vouch_publisher_snapshots_total{dictionary="main"} 0`) {
			return errors.New("no snapshot has been stored")
		}
		return nil
	})
	http.DefaultClient.CloseIdleConnections()
	_, err = user.Put(t.Context(), "later", nil)
	rig.Must(t, err)
	_, err = user.Get(t.Context(), "key0")
	rig.Must(t, err)

	peak := peakMiB(t, up)
	t.Logf("a write of %d MiB took vouch up from %d MiB to a peak of %d MiB, %.1f times its size", writeMiB, idle, peak, float64(peak)/float64(writeMiB))
	if peak >= 6*writeMiB {
		t.Errorf("the limit is %d MiB", 6*writeMiB)
	}
}
