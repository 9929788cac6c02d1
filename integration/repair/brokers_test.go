package repair_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// A brokerKind starts a broker with JetStream and the given configuration on
// loopback, and returns the address for clients.
type brokerKind func(t *testing.T, config string) (address string)

// onBothBrokers runs a slow test on the embedded broker, and on the installed nats-server.
func onBothBrokers(t *testing.T, test func(*testing.T, brokerKind)) {
	rig.Slow(t)
	t.Parallel()
	for name, kind := range map[string]brokerKind{"embedded": startEmbedded, "installed": startInstalled} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, kind)
		})
	}
}

func writeConfig(t *testing.T, config string) string {
	path := filepath.Join(t.TempDir(), "nats.conf")
	rig.Must(t, os.WriteFile(path, []byte(config), 0o600))
	return path
}

func startEmbedded(t *testing.T, config string) string {
	broker, err := deploy.StartBroker(deploy.BrokerConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", ConfigFile: writeConfig(t, config)})
	rig.Must(t, err)
	t.Cleanup(broker.Close)
	return broker.URL()[len("nats://"):]
}

func startInstalled(t *testing.T, config string) string {
	server := rig.Start(t, exec.Command(rig.Tool(t, "nats-server"),
		"--config", writeConfig(t, config), "--addr", "127.0.0.1", "--port", "-1", "--jetstream", "--store_dir", t.TempDir()))
	server.AwaitLog("Server is ready")
	return server.AwaitLog(`Listening for client connections on (\S+)`)
}

// freeAddress is for a port that must be known before its broker starts.
func freeAddress(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	rig.Must(t, listener.Close())
	return listener.Addr().String()
}

// scenarioAt makes a dictionary for the broker at an address.
func scenarioAt(t *testing.T, address string) *scenario.Scenario {
	r := rig.Init(t, publisher.InitConfig{})
	r.URL = address
	return scenario.On(t, r)
}

func dial(t *testing.T, url string) (conn *nats.Conn) {
	t.Helper()
	rig.Eventually(t, func() (err error) {
		conn, err = nats.Connect(url, bus.ReconnectOptions()...)
		return err
	})
	t.Cleanup(conn.Close)
	return conn
}

// operatorsStream returns the configuration with which an operator might make the
// stream, leaving the rest to JetStream's defaults.
func operatorsStream(w *scenario.Scenario) jetstream.StreamConfig {
	return jetstream.StreamConfig{Name: w.Signer.Stream(), Subjects: []string{w.Signer.Subject("log.*")}, AllowDirect: true}
}

func createStream(w *scenario.Scenario, config jetstream.StreamConfig) jetstream.Stream {
	w.T.Helper()
	stream, err := w.JetStream.CreateStream(w.T.Context(), config)
	rig.Must(w.T, err)
	return stream
}

// putLargeValues writes new keys with about that many bytes in all, as one write.
func putLargeValues(w *scenario.Scenario, bytes int) {
	w.T.Helper()
	const size = 100_000
	var write events.Write
	for range bytes / size {
		key := fmt.Sprint("large", len(w.Want))
		w.Want[key] = fmt.Sprintf("%*s", size, key)
		write.Changes = append(write.Changes, events.Change{Key: key, Value: []byte(w.Want[key])})
	}
	commit, err := w.User.Write(w.T.Context(), write)
	rig.Must(w.T, err)
	w.Epoch = commit.Epoch
}
