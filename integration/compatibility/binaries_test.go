package compatibility_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// inBothDirections runs a test twice: with the released binary as the first and
// today's as the second, and the other way round.
func inBothDirections(t *testing.T, test func(t *testing.T, first, second rig.Binary)) {
	t.Parallel()
	released := rig.ReleasedBinary(t)
	current := rig.CurrentBinary(t)
	t.Run("released, then current", func(t *testing.T) {
		t.Parallel()
		test(t, released, current)
	})
	t.Run("current, then released", func(t *testing.T) {
		t.Parallel()
		test(t, current, released)
	})
}

// A deployment is a dictionary and a broker, on which any binary can play any role.
type deployment struct {
	*rig.Rig
	t *testing.T
}

func newDeployment(t *testing.T) deployment { return deployment{rig.New(t), t} }

// args completes a command line, for a role whose state is in dir.
func (d deployment) args(dir string, args ...string) []string {
	return append(args, "--dir", dir, "--server", d.URL, "--trust", filepath.Join(d.Dir, publisher.TrustFile))
}

// patient completes the command line of a client.
func (d deployment) patient(dir string, args ...string) []string {
	return append(d.args(dir, args...), "--timeout", rig.Patience.String())
}

// write runs a writer's command. Later reads from the same folder see its epoch.
func (d deployment) write(binary rig.Binary, args ...string) {
	d.t.Helper()
	binary.MustRun(d.t, d.patient(d.Dir, args...)...)
}

// expect runs a reader's command, and checks its output.
func (d deployment) expect(binary rig.Binary, want string, args ...string) {
	d.t.Helper()
	if got := binary.MustRun(d.t, d.patient(d.Dir, args...)...); got != want {
		d.t.Errorf("vouch %v printed %.200q, want %.200q", args, got, want)
	}
}

// loadRows writes enough keys for several pages and a snapshot, and returns them as scan prints them.
func (d deployment) loadRows(binary rig.Binary) string {
	var rows strings.Builder
	for i := range 1100 {
		fmt.Fprintf(&rows, "row%04d\t%s%d\n", i, strings.Repeat("x", 1000), i)
	}
	file := filepath.Join(d.t.TempDir(), "rows.tsv")
	rig.Must(d.t, os.WriteFile(file, []byte("name\ttext\n"+rows.String()), 0o600))
	d.write(binary, "load", file, "--key", "name", "--value", "text")
	return rows.String()
}

// useEveryCommand writes, reads and watches with one binary, through whatever
// publisher and mirror are running. Its receipts must verify under the other binary too.
func (d deployment) useEveryCommand(user, other rig.Binary) {
	t := d.t
	d.write(user, "put", "AAPL", "191.24", "--if-absent")
	keyWatch := user.Start(t, d.patient(d.Dir, "watch", "AAPL", "IBM")...)
	rangeWatch := user.Start(t, d.patient(d.Dir, "watch", "--prefix", "A")...)
	for _, watch := range []*rig.Process{keyWatch, rangeWatch} {
		watch.AwaitOutput("^AAPL\t191.24$")
	}
	d.write(user, "put", "AAPL", "191.30", "--if-value", "191.24")
	for _, watch := range []*rig.Process{keyWatch, rangeWatch} {
		watch.AwaitOutput("^AAPL\t191.30$")
	}
	d.expect(user, "191.30\n", "get", "AAPL")
	d.write(user, "del", "AAPL")
	for _, watch := range []*rig.Process{keyWatch, rangeWatch} {
		watch.AwaitOutput("^AAPL$")
		watch.Stop()
	}
	if absent := user.Run(t, d.patient(d.Dir, "get", "AAPL")...); absent.Code != 3 {
		t.Errorf("a deleted key gave %+v", absent)
	}

	rows := d.loadRows(user)
	receipt := filepath.Join(t.TempDir(), "receipt.json")
	d.expect(user, rows, "scan", "--receipt", receipt)
	for _, verifier := range []rig.Binary{user, other} {
		if got := verifier.MustRun(t, "verify", receipt, "--dir", d.Dir); got != rows {
			t.Errorf("%s found %.200q in the receipt", verifier, got)
		}
	}

	key := filepath.Join(t.TempDir(), "second.key")
	other.MustRun(t, "writer", "new", key)
	d.write(user, "writer", "add", key, "--name", "second")
	d.write(user, "put", "IBM", "163.55", "--writer-key", key)
	d.write(user, "writer", "remove", "second")
	rig.Eventually(t, func() error { // trimming can overtake an audit, and status does not wait long
		audit := user.Run(t, d.args(d.Dir, "audit")...)
		status := user.Run(t, d.args(d.Dir, "status")...)
		if audit.Code != 0 || strings.Count(status.Stdout, " healthy") != 2 {
			return fmt.Errorf("audit gave %+v, and status %+v", audit, status)
		}
		return nil
	})
}

func TestAClientWorksWithTheOtherVersionsPublisherAndMirror(t *testing.T) {
	inBothDirections(t, func(t *testing.T, servers, user rig.Binary) {
		d := newDeployment(t)
		servers.Serve(t, d.args(d.Dir, "publisher")...)
		mirror := servers.Serve(t, d.args(t.TempDir(), "mirror", "--http", "127.0.0.1:0")...)
		d.useEveryCommand(user, servers)

		d.expect(user, "163.55\n", "get", "IBM")
		receipt := download(t, mirror.HTTPURL()+"/v1/get?key=IBM")
		if got := user.MustRun(t, "verify", receipt, "--dir", d.Dir); got != "IBM\t163.55\n" {
			t.Errorf("the gateway's receipt holds %q", got)
		}
	})
}

// download saves a page in a file, and returns the file's path.
func download(t *testing.T, url string) string {
	t.Helper()
	browser := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := browser.Get(url)
	rig.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	if response.StatusCode != http.StatusOK {
		t.Fatalf("%s gave %s: %s", url, response.Status, page)
	}
	path := filepath.Join(t.TempDir(), "page")
	rig.Must(t, os.WriteFile(path, page, 0o600))
	return path
}

func TestAMirrorFollowsTheOtherVersionsLog(t *testing.T) {
	inBothDirections(t, func(t *testing.T, publishing, mirroring rig.Binary) {
		d := newDeployment(t)
		leader := publishing.Serve(t, d.args(d.Dir, "publisher")...)
		mirroring.Serve(t, d.args(t.TempDir(), "mirror", "--name", "early")...)
		d.useEveryCommand(publishing, mirroring)

		// A new term with another scheme, and a mirror that starts from a snapshot.
		leader.Stop()
		publishing.Serve(t, d.args(d.Dir, "publisher", "--recover", "--scheme", "parameterized")...)
		d.write(publishing, "put", "IBM", "164")
		mirroring.Serve(t, d.args(t.TempDir(), "mirror", "--name", "late")...)
		for _, name := range []string{"early", "late"} {
			d.expect(publishing, "164\n", "get", "IBM", "--mirror", name)
			d.expect(publishing, strings.Repeat("x", 1000)+"7\n", "get", "row0007", "--mirror", name)
		}
	})
}

func TestAStandbyTakesOverFromTheOtherVersionsLeader(t *testing.T) {
	inBothDirections(t, func(t *testing.T, first, second rig.Binary) {
		d := newDeployment(t)
		standbyDir := t.TempDir()
		key := rig.ReadFile(t, d.Dir, publisher.KeyFile)
		rig.Must(t, os.WriteFile(filepath.Join(standbyDir, publisher.KeyFile), key, 0o600))
		leaderArgs := d.args(d.Dir, "publisher", "--standby", "--valid-for", "6s")
		leader := first.Serve(t, leaderArgs...)
		d.write(first, "put", "a", "1")
		standby := second.Serve(t, d.args(standbyDir, "publisher", "--standby", "--valid-for", "6s")...)
		first.Serve(t, d.args(t.TempDir(), "mirror")...)
		d.write(first, "put", "b", "2")

		leader.Kill()
		d.write(first, "put", "c", "3")
		first.Serve(t, leaderArgs...)
		standby.Kill()
		d.write(first, "put", "d", "4")
		d.expect(first, "a\t1\nb\t2\nc\t3\nd\t4\n", "scan")
	})
}

func TestAFolderThatOneVersionWroteOpensInTheOther(t *testing.T) {
	inBothDirections(t, func(t *testing.T, first, second rig.Binary) {
		d := deployment{&rig.Rig{Dir: t.TempDir()}, t}
		first.MustRun(t, "init", "--dir", d.Dir)
		up := func(binary rig.Binary) *rig.Process {
			stack := binary.Serve(t, "up", "--dir", d.Dir, "--listen", "127.0.0.1:0")
			d.URL = stack.ServerURL()
			return stack
		}
		stack := up(first)
		want := d.loadRows(first)
		d.expect(first, want, "scan")
		stack.Stop()

		stack = up(second)
		d.expect(second, want, "scan")
		d.write(second, "put", "second", "was here")
		want += "second\twas here\n"
		stack.Stop()

		// With the stream and the mirror's state gone, the journal alone must hold it all.
		rig.Must(t, os.RemoveAll(filepath.Join(d.Dir, "broker")))
		rig.Must(t, os.Remove(filepath.Join(d.Dir, "mirror-m1.db")))
		up(first)
		d.expect(first, want, "scan")
	})
}
