package rotation

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// runbookStep matches a numbered step that has commands, and the machine that it names.
var runbookStep = regexp.MustCompile("(?s)\n\\d\\. On the (leader|root key)'s machine.*?```sh\n(.*?)```")

// machines holds a folder for each machine in the runbooks. They share only the medium "usb".
type machines struct {
	t     *testing.T
	url   string
	vouch rig.Binary
	home  map[string]string
}

func newMachines(t *testing.T, url string) *machines {
	m := &machines{t: t, url: url, vouch: rig.CurrentBinary(t), home: make(map[string]string)}
	usb := t.TempDir()
	for _, name := range []string{"leader", "root key", "standby", "reader"} {
		m.home[name] = t.TempDir()
		rig.Must(t, os.Symlink(usb, filepath.Join(m.home[name], "usb")))
	}
	return m
}

// run runs a script on a machine. Its scp copies to the standby's folder, and the root key's
// machine is given no broker.
func (m *machines) run(machine, script string) string {
	m.t.Helper()
	prelude := fmt.Sprintf("set -e\nvouch() { %q \"$@\"; }\nscp() { cp \"$1\" \"$2\" %q/\"${3#standby.example.com:}\"; }\n", m.vouch, m.home["standby"])
	cmd := rig.Binary(rig.Tool(m.t, "sh")).Command(m.t.Context(), "-c", prelude+script)
	cmd.Dir = m.home[machine]
	if machine != "root key" {
		cmd.Env = append(cmd.Env, "NATS_URL="+m.url)
	}
	cmd.Stderr = m.t.Output()
	out, err := cmd.Output()
	if err != nil {
		m.t.Fatalf("on the %s's machine: %v\n%s\n%s", machine, err, script, out)
	}
	return string(out)
}

// runbook returns the matches of runbookStep under a heading.
func (m *machines) runbook(heading string, steps int) [][]string {
	m.t.Helper()
	_, section, _ := strings.Cut(string(rig.ReadFile(m.t, rig.Root(), "docs", "operations.md")), "\n### "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n### ")
	found := runbookStep.FindAllStringSubmatch(section, -1)
	if len(found) != steps || strings.Count(section, "```sh") != steps {
		m.t.Fatalf("%q has %d steps with commands, not %d", heading, len(found), steps)
	}
	return found
}

func (m *machines) followRunbook(heading string, steps int) {
	m.t.Helper()
	for _, step := range m.runbook(heading, steps) {
		m.run(step[1], step[2])
	}
}

func (m *machines) serve(machine, command, dir string, more ...string) *rig.Process {
	return m.vouch.Serve(m.t, append([]string{command, "--server", m.url, "--dir", filepath.Join(m.home[machine], dir)}, more...)...)
}

func TestTheManualsRunbooksWork(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	r := rig.New(t)
	m := newMachines(t, r.URL)
	m.run("leader", fmt.Sprintf("cp -R %q publisher; mkdir backup; printf 'symbol,price\\nAAPL,191.24\\nMSFT,402.56\\n' > prices.csv", r.Dir))
	leader := m.serve("leader", "publisher", "publisher")
	m.run("leader", "vouch root init --dir publisher --request usb/first.json")
	m.run("root key", "vouch root sign usb/first.json --root-key root.key --out usb/root.json")
	m.run("leader", "vouch root accept usb/root.json --dir publisher; vouch put --dir publisher AAPL 191.24")
	m.run("standby", fmt.Sprintf("mkdir standby; cp %q/publisher.key %[1]q/trust.json standby", r.Dir))
	standby := m.serve("standby", "publisher", "standby", "--standby")
	m.serve("reader", "mirror", "mirror", "--trust", filepath.Join(m.home["reader"], "usb", "root.json"))
	const read = "vouch get --dir reader --trust usb/root.json --timeout 1m "
	m.run("reader", read+"AAPL --receipt old.json")

	m.followRunbook("A planned rotation", 3)
	standby.AwaitLog("following the dictionary to its next generation")
	m.run("reader", read+"AAPL; vouch verify --dir reader --trust usb/root.json old.json")

	m.run("leader", "cp publisher/writer.key stolen.key; vouch put --dir publisher --writer-key stolen.key FAKE 1")
	standby.Stop()
	m.followRunbook("After a theft", 4)
	m.serve("standby", "publisher", "standby", "--standby")
	leader.Kill()
	m.run("leader", "vouch put --dir publisher --timeout 1m IBM 163.55")
	outcomes := m.run("leader", `
		vouch put --dir publisher --writer-key stolen.key FAKE 2 || echo "stolen writer $?"
		vouch scan --dir publisher --timeout 1m`) + m.run("reader", read+`MSFT
		vouch verify --dir reader --trust usb/root.json old.json || echo "old receipt $?"
		vouch verify --dir reader --trust usb/root.json old.json --allow-compromised --json | grep -c '"compromised":true'`)
	if want := "stolen writer 1\nAAPL\t191.24\nIBM\t163.55\nMSFT\t402.56\n402.56\nold receipt 4\n1\n"; outcomes != want {
		t.Errorf("afterwards:\n%s\nwant:\n%s", outcomes, want)
	}
	if keys := m.run("leader", "grep -rl '\"role\": \"root\"' . usb/ || true"); keys != "" {
		t.Errorf("the root key has reached %s", keys)
	}
}

func TestARunbooksFailedStepLosesNoKeyAndCanBeRunAgain(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	for heading, count := range map[string]int{"A planned rotation": 3, "After a theft": 4} {
		t.Run(heading, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t)
			m := newMachines(t, r.URL)
			m.run("standby", "mkdir standby")
			m.run("leader", fmt.Sprintf("cp -R %q publisher; mkdir backup; cp publisher/publisher.key backup", r.Dir))
			m.run("leader", "vouch root init --dir publisher --root-key usb/root.key")
			m.run("root key", "mv usb/root.key .")
			steps := m.runbook(heading, count)
			m.run("leader", steps[0][2])
			m.run("root key", steps[1][2])

			// A shell into which the block is pasted does not stop at a failure.
			if got := m.run("leader", "set +e\n"+steps[2][2]+"echo $?"); got != "5\n" {
				t.Errorf("without a leader, the block gives %q", got)
			}
			const checkBackup = "cmp backup/publisher.key publisher/publisher.key"
			m.run("leader", checkBackup)
			m.run("standby", "test ! -e standby/publisher.key")

			m.serve("leader", "publisher", "publisher")
			m.serve("reader", "mirror", "mirror", "--trust", filepath.Join(m.home["leader"], "publisher", "root.json"))
			m.run("leader", steps[2][2])
			m.run("leader", checkBackup)
			m.run("standby", "test -e standby/publisher.key")
		})
	}
}

func TestTheFirstReleaseIgnoresARootAndStopsAtARotation(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	released := rig.ReleasedBinary(t)
	s := newSite(t, publisher.InitConfig{}, 0)
	const validFor = 4 * time.Second
	leader := s.Publisher(publisher.Config{ValidFor: validFor})
	dir := copyFiles(t, s.Dir, t.TempDir(), publisher.KeyFile, publisher.TrustFile)
	flags := []string{"--server", s.URL, "--dir", dir}
	oldMirror := released.Serve(t, append([]string{"mirror"}, flags...)...)
	standby := released.Serve(t, append([]string{"publisher", "--standby"}, flags...)...)
	c := s.Client(client.Config{})
	put(t, c, "AAPL", "1")
	expectValue(t, c, "AAPL", "1")
	if audit := released.MustRun(t, append([]string{"audit"}, flags...)...); !strings.Contains(audit, "skipped: 0") {
		t.Errorf("the release takes announcements for junk: %s", audit)
	}
	oldMirror.Stop()

	s.Mirror(mirror.Config{})
	s.rotate(publisher.RotationConfig{})
	standby.AwaitLog("the log has a gap")
	time.Sleep(validFor) // Twice the silence after which a standby takes over.
	put(t, c, "AAPL", "2")
	if strings.Contains(standby.Stderr.String(), "taking over") || leader.Metric("vouch_publisher_messages_skipped_total") != 0 {
		t.Error("the standby has taken over with the old key")
	}
	// With the new trust file, the release reads on.
	newTrust := filepath.Join(s.Dir, publisher.TrustFile)
	expectValue(t, c, "AAPL", "2")
	if got := released.MustRun(t, "get", "AAPL", "--server", s.URL, "--dir", dir, "--trust", newTrust); got != "2\n" {
		t.Errorf("the release reads %q", got)
	}
}
