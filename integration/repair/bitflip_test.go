package repair_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// flipLastBit flips a bit at the end of some content, in each place where a file has it.
// The file's free pages may hold old copies.
func flipLastBit(t *testing.T, path string, content []byte) {
	t.Helper()
	data := rig.ReadFile(t, path)
	if !bytes.Contains(data, content) {
		t.Fatalf("%s does not hold %.20q", path, content)
	}
	flipped := bytes.Clone(content)
	flipped[len(flipped)-1] ^= 2
	rig.Must(t, os.WriteFile(path, bytes.ReplaceAll(data, content, flipped), 0o600))
}

func TestAFlippedBitBeforeTheJournalsNewestSnapshotLosesNoWrite(t *testing.T) {
	rig.Slow(t)
	for _, place := range []string{"body", "seal"} {
		for _, recovers := range []bool{false, true} {
			t.Run(fmt.Sprintf("%s/recover=%v", place, recovers), func(t *testing.T) {
				w := scenario.New(t)
				p := w.Publisher(publisher.Config{})
				w.Put("early", "an early value")
				var early *events.Part
				for _, msg := range w.Messages() {
					if msg.Part.Epoch == w.Epoch {
						early = msg.Part
					}
				}
				w.Overwrite(1200 << 10)
				rig.Eventually(t, scenario.MetricReaches(p.Run, 1, "vouch_publisher_snapshots_total"))
				p.Stop()

				journal := filepath.Join(w.Dir, publisher.JournalFile)
				if place == "seal" {
					flipLastBit(t, journal, early.Seal)
				} else {
					flipLastBit(t, journal, early.Chunk)
					rig.Must(t, w.Stream().Purge(t.Context())) // The journal is the only copy.
				}
				w.Publisher(publisher.Config{Recover: recovers})
				w.PutNewKeys(1)
				w.CheckLogComplete()
			})
		}
	}
}

func TestAFlippedBitInAFormatVersionIsMendedFromTheStream(t *testing.T) {
	w := scenario.New(t)
	config := mirror.Config{StateFile: filepath.Join(t.TempDir(), "mirror.db")}
	p := w.Publisher(publisher.Config{})
	m := w.Mirror(config)
	w.PutNewKeys(3)
	m.Stop()
	p.Stop()
	flipLastBit(t, config.StateFile, []byte("version\x01"))
	flipLastBit(t, filepath.Join(w.Dir, publisher.JournalFile), []byte("version\x01"))

	w.Publisher(publisher.Config{Recover: true})
	w.CheckServed(w.Mirror(config))
}
