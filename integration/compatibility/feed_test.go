package compatibility_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
)

// Today's feed sends writes ahead, which a released publisher ignores, and today's watch
// asks for pushes, which a released mirror refuses.
func TestAFeedIsWatchedThroughTheOtherVersionsPublisherAndMirror(t *testing.T) {
	inBothDirections(t, func(t *testing.T, server, user rig.Binary) {
		d := newDeployment(t)
		server.Serve(t, d.args(d.Dir, "publisher")...)
		server.Serve(t, d.args(t.TempDir(), "mirror", "--http", "127.0.0.1:0")...)
		d.write(user, "put", "S0", "first")
		watch := user.Start(t, d.patient(d.Dir, "watch", "--prefix", "S")...)
		watch.AwaitOutput("^S0\tfirst$")

		ticks := "symbol,price\n"
		for i := range 1000 {
			ticks += fmt.Sprintf("S%d,%d\n", i%3, i)
		}
		file := filepath.Join(t.TempDir(), "ticks.csv")
		rig.Must(t, os.WriteFile(file, []byte(ticks), 0o600))
		d.write(user, "feed", file, "--value", "price", "--rate", "1000")
		const last = "S0\t999\nS1\t997\nS2\t998\n"
		d.expect(user, last, "scan")
		for line := range strings.Lines(last) {
			watch.AwaitOutput("^" + line)
		}
	})
}

func TestAWatchOfEveryChangeSaysWhatAReleasedMirrorCannotGive(t *testing.T) {
	d := newDeployment(t)
	current := rig.CurrentBinary(t)
	current.Serve(t, d.args(d.Dir, "publisher")...)
	rig.ReleasedBinary(t).Serve(t, d.args(t.TempDir(), "mirror", "--http", "127.0.0.1:0")...)
	watch := current.Start(t, d.patient(d.Dir, "watch", "AAPL", "--every", "--json")...)
	watch.AwaitOutput(`"key":"AAPL"`)
	d.write(current, "put", "AAPL", "1")
	d.write(current, "put", "AAPL", "2")
	watch.AwaitOutput(`"value":"2"`)
	if output := watch.Stdout.String(); !strings.Contains(output, `"value":"1"`) && !strings.Contains(output, `"gap":true`) {
		t.Errorf("a change was left out without a word: %s", output)
	}
}
