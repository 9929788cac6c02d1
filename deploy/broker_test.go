package deploy

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

const freePort = "127.0.0.1:0"

// brokerDirVariable makes the test binary a broker, so that a test can kill it.
const brokerDirVariable = "VOUCH_TEST_BROKER_DIR"

func TestMain(m *testing.M) {
	if dir := os.Getenv(brokerDirVariable); dir != "" {
		broker, err := StartBroker(BrokerConfig{Dir: dir, Listen: freePort})
		if err != nil {
			panic(err)
		}
		fmt.Println(broker.URL())
		_, _ = io.Copy(io.Discard, os.Stdin) // until the test's process has gone
		return
	}
	goleak.VerifyTestMain(m)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expectError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func startBroker(t *testing.T, c BrokerConfig) *Broker {
	t.Helper()
	broker, err := StartBroker(c)
	must(t, err)
	t.Cleanup(broker.Close)
	return broker
}

func failToStart(t *testing.T, c BrokerConfig) error {
	t.Helper()
	broker, err := StartBroker(c)
	if err == nil {
		broker.Close()
		t.Fatal("the broker started")
	}
	return err
}

func TestBrokerReportsABusyPortAndFreesItsFolder(t *testing.T) {
	taken, err := net.Listen("tcp", freePort)
	must(t, err)
	dir := t.TempDir()
	expectError(t, failToStart(t, BrokerConfig{Dir: dir, Listen: taken.Addr().String()}), "choose another with deploy.BrokerConfig.Listen")
	must(t, taken.Close())
	if url := BrokerURL(dir); url != "" {
		t.Errorf("a broker that did not start is said to be at %s", url)
	}
	startBroker(t, BrokerConfig{Dir: dir, Listen: freePort})
}

func TestSecondBrokerOnOneFolderIsRefusedAndLeavesTheFirstAlone(t *testing.T) {
	config := BrokerConfig{Dir: t.TempDir(), Listen: freePort}
	first := startBroker(t, config)
	expectError(t, failToStart(t, config), "in use by another process")
	if url := BrokerURL(config.Dir); url != first.URL() {
		t.Errorf("the first broker is at %s, not %q", first.URL(), url)
	}
	first.Close()
	startBroker(t, config)
}

func TestTwoFoldersCannotShareAStoreThroughAFile(t *testing.T) {
	file := writeFile(t, "nats.conf", fmt.Appendf(nil, "jetstream {store_dir: %q}", t.TempDir()))
	startBroker(t, BrokerConfig{Dir: t.TempDir(), Listen: freePort, ConfigFile: file})
	expectError(t, failToStart(t, BrokerConfig{Dir: t.TempDir(), Listen: freePort, ConfigFile: file}), "in use by another process")
}

func TestBrokerSyncsEveryWriteWhateverItsFileSays(t *testing.T) {
	file := writeFile(t, "nats.conf", []byte(`jetstream {sync_interval: "2m"}`))
	broker := startBroker(t, BrokerConfig{Dir: t.TempDir(), Listen: freePort, ConfigFile: file})
	if config := broker.instance.JetStreamConfig(); !config.SyncAlways {
		t.Errorf("JetStream runs with %+v", config)
	}
}

func TestBadBrokerSettingsAreMarkedAsSuch(t *testing.T) {
	for name, c := range map[string]BrokerConfig{
		"no port":           {Listen: "127.0.0.1"},
		"a port too high":   {Listen: "127.0.0.1:65536"},
		"a missing file":    {Listen: freePort, ConfigFile: filepath.Join(t.TempDir(), "missing.conf")},
		"an unset variable": {Listen: freePort, ConfigFile: writeFile(t, "nats.conf", []byte("server_name: $VOUCH_TEST_UNSET"))},
	} {
		c.Dir = t.TempDir()
		if err := failToStart(t, c); !errors.Is(err, ErrBrokerConfig) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestBrokerURLForgetsABrokerThatCrashed(t *testing.T) {
	dir := t.TempDir()
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), brokerDirVariable+"="+dir)
	cmd.Stderr = t.Output()
	_, err := cmd.StdinPipe()
	must(t, err)
	output, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	announced, err := bufio.NewReader(output).ReadString('\n')
	running := BrokerURL(dir)
	must(t, errors.Join(err, cmd.Process.Kill()))
	_ = cmd.Wait() // reports the kill

	if running != strings.TrimSpace(announced) {
		t.Errorf("the broker was at %s, not %q", announced, running)
	}
	if url := BrokerURL(dir); url != "" {
		t.Errorf("a dead broker is said to be at %s", url)
	}
	if next := startBroker(t, BrokerConfig{Dir: dir, Listen: freePort}); BrokerURL(dir) != next.URL() {
		t.Errorf("its successor is at %s, not %q", next.URL(), BrokerURL(dir))
	}
}
