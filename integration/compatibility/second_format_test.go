package compatibility_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// forEachSecondFormatFeature runs a test with each command that needs the log's second format.
func forEachSecondFormatFeature(t *testing.T, test func(d deployment, released, current rig.Binary, command []string)) {
	t.Parallel()
	released := rig.ReleasedBinary(t)
	current := rig.CurrentBinary(t)
	for name, command := range map[string][]string{
		"ttl":    {"put", "lease", "1", "--ttl", "1h"},
		"prefix": {"writer", "add", strings.Repeat("ab", 32), "--name", "eu", "--prefix", "eu/"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(newDeployment(t), released, current, command)
		})
	}
}

func TestAReleasedPublisherRefusesWhatItWouldDrop(t *testing.T) {
	forEachSecondFormatFeature(t, func(d deployment, released, current rig.Binary, command []string) {
		released.Serve(d.t, d.args(d.Dir, "publisher")...)
		released.Serve(d.t, d.args(d.t.TempDir(), "mirror")...)
		refused := current.Run(d.t, d.patient(d.Dir, command...)...)
		if refused.Code != 2 || !strings.Contains(refused.Stderr, "upgrade the publisher") {
			d.t.Errorf("vouch %v gave %+v", command, refused)
		}
		d.expect(current, "", "scan")
		if writers := current.MustRun(d.t, d.patient(d.Dir, "writer", "list")...); strings.Count(writers, "\n") != 1 {
			d.t.Errorf("the writers are %q", writers)
		}
	})
}

func TestReleasedMirrorsAndStandbysStopAtTheSecondFormat(t *testing.T) {
	forEachSecondFormatFeature(t, func(d deployment, released, current rig.Binary, command []string) {
		t := d.t
		const cannotRead = "its format version is 2"
		leader := current.Serve(t, d.args(d.Dir, "publisher", "--valid-for", "6s", "--keep-snapshots", "1")...)
		standbyDir := t.TempDir()
		rig.Must(t, os.WriteFile(filepath.Join(standbyDir, publisher.KeyFile), rig.ReadFile(t, d.Dir, publisher.KeyFile), 0o600))
		standby := released.Serve(t, d.args(standbyDir, "publisher", "--standby")...)
		mirror := released.Serve(t, d.args(t.TempDir(), "mirror", "--name", "old")...)
		current.Serve(t, d.args(t.TempDir(), "mirror", "--name", "new")...)
		d.write(current, "writer", "list")
		d.write(current, "put", "price", "1")
		d.expect(released, "1\n", "get", "price", "--mirror", "old")

		d.write(current, command...)
		d.write(released, "put", "price", "2")
		mirror.AwaitLog(cannotRead)
		standby.AwaitLog(cannotRead)
		d.expect(released, "2\n", "get", "price", "--mirror", "new")
		d.write(released, "writer", "list")

		// A snapshot gives them no way around that epoch, even with no deadline left in it.
		d.loadRows(current)
		onlyPrice := filepath.Join(t.TempDir(), "price.csv")
		rig.Must(t, os.WriteFile(onlyPrice, []byte("key,value\nprice,2\n"), 0o600))
		d.write(current, "load", onlyPrice, "--value", "value", "--replace")
		rig.Eventually(t, func() error {
			if audit := current.Run(t, d.args(d.Dir, "audit")...); audit.Code != 0 || strings.Contains(audit.Stdout, "from epoch 0 ") {
				return fmt.Errorf("the log is not yet trimmed: %+v", audit)
			}
			return nil
		})
		released.Start(t, d.args(t.TempDir(), "mirror", "--name", "late")...).AwaitLog(cannotRead)

		// The standby lets the leader's last epoch expire rather than take over.
		leader.Kill()
		for _, name := range []string{"old", "new"} {
			rig.Eventually(t, func() error {
				read := released.Run(t, d.args(t.TempDir(), "get", "price", "--mirror", name, "--timeout", "500ms")...)
				if name == "old" && read.Code == 0 && read.Stdout != "1\n" {
					t.Fatalf("the released mirror gave %+v", read)
				}
				if read.Code != 4 {
					return fmt.Errorf("mirror %s gave %+v", name, read)
				}
				return nil
			})
		}
		if strings.Contains(standby.Stderr.String(), "taking over") {
			t.Error("the released standby took over")
		}
		standby.Stop()
		if recovery := released.Run(t, d.args(standbyDir, "publisher", "--recover")...); !strings.Contains(recovery.Stderr, "cannot recover") {
			t.Errorf("a released recovery gave %+v", recovery)
		}

		// Once it is upgraded, it goes on from its own folder.
		current.Serve(t, d.args(standbyDir, "publisher", "--standby")...)
		d.write(released, "put", "price", "3")
		d.expect(released, "3\n", "get", "price", "--mirror", "new")
		// A released client that lists a writer again leaves its prefixes alone.
		d.write(released, "writer", "add", strings.Repeat("ab", 32), "--name", "eu")
		writers := current.MustRun(t, d.patient(d.Dir, "writer", "list")...)
		if strings.Contains(writers, "\teu\teu/\n") != (command[0] == "writer") {
			t.Errorf("the writers are %q", writers)
		}
	})
}
