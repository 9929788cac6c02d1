//go:build unix

package cluster

import (
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

var released = flag.Bool("released", false, "run the tests of commands on the released binary, to see which faults it has")

// A console runs the commands of one dictionary as processes, as an operator would.
type console struct {
	rig.Binary
	t          *testing.T
	dir        string // the publisher's
	configFile string
	url        string
}

func newConsole(t *testing.T) *console {
	t.Parallel()
	build := rig.CurrentBinary
	if *released {
		build = rig.ReleasedBinary
	}
	return &console{Binary: build(t), t: t, dir: rig.Init(t, publisher.InitConfig{}).Dir, configFile: filepath.Join(t.TempDir(), "nats.conf")}
}

func (c *console) configure(config string) {
	rig.Must(c.t, os.WriteFile(c.configFile, []byte(config), 0o600))
}

// startBroker runs "broker" or "up" with a configuration, on a free port.
func (c *console) startBroker(config string, args ...string) *rig.Process {
	c.configure(config)
	broker := c.Serve(c.t, append([]string{"--dir", c.dir, "--config", c.configFile, "--listen", "127.0.0.1:0"}, args...)...)
	c.url = broker.ServerURL()
	return broker
}

// reload changes the broker's configuration, and waits until it is in force.
func (c *console) reload(broker *rig.Process, config string) {
	const done = "reloaded the configuration"
	before := strings.Count(broker.Stderr.String(), done)
	c.configure(config)
	broker.Signal(syscall.SIGHUP)
	broker.AwaitLog(fmt.Sprintf(`(?s)(.*%s){%d}`, done, before+1))
}

// args completes the command line of a command that connects.
func (c *console) args(args ...string) []string {
	return append([]string{"--dir", c.dir, "--server", c.url}, args...)
}

// startDaemon starts a publisher or mirror, and returns it with the URL of its /readyz.
func (c *console) startDaemon(args ...string) (daemon *rig.Process, readyz string) {
	address := freeAddresses(c.t, 1)[0]
	return c.Start(c.t, c.args(append(args, "--http", address)...)...), "http://" + address + "/readyz"
}

// putAndGet checks that a write is acknowledged, and then served.
func (c *console) putAndGet(value string, login ...string) {
	c.t.Helper()
	flags := append(c.args("--timeout", rig.Patience.String()), login...)
	c.MustRun(c.t, append([]string{"put", "key", value}, flags...)...)
	if got := c.MustRun(c.t, append([]string{"get", "key"}, flags...)...); got != value+"\n" {
		c.t.Fatalf("got %.40q, want %.40q", got, value)
	}
}

// awaitPage waits until a page has that status, and holds those words.
func awaitPage(t *testing.T, address string, status int, words string) {
	t.Helper()
	browser := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	rig.Eventually(t, func() error {
		response, err := browser.Get(address)
		if err != nil {
			return err
		}
		defer func() { _ = response.Body.Close() }()
		page, err := io.ReadAll(response.Body)
		if err == nil && (response.StatusCode != status || !strings.Contains(string(page), words)) {
			err = fmt.Errorf("%s gives %s: %s; want %d and %q", address, response.Status, page, status, words)
		}
		return err
	})
}

func expectOutcome(t *testing.T, got rig.Outcome, code int, words string) {
	t.Helper()
	if got.Code != code || !strings.Contains(got.Stderr, words) {
		t.Errorf("got %+v, want exit code %d and %q", got, code, words)
	}
}
