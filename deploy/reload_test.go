package deploy

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
)

const passwordLogin = "authorization {user: a, password: hunter2}\n"

// admitsStrangers reports whether the broker takes a connection without credentials.
func admitsStrangers(t *testing.T, broker *Broker) bool {
	t.Helper()
	conn, err := nats.Connect(broker.URL(), nats.Timeout(time.Minute))
	conn.Close()
	if !errors.Is(err, nats.ErrAuthorization) {
		must(t, err)
	}
	return err == nil
}

func TestAReloadCannotOpenABrokerThatListensBeyondLoopback(t *testing.T) {
	const wide = "listen: \"0.0.0.0:-1\"\n"
	file := writeFile(t, "nats.conf", []byte(wide+passwordLogin))
	broker := startBroker(t, BrokerConfig{Dir: t.TempDir(), ConfigFile: file})
	for name, c := range map[string]struct{ config, refusal string }{
		"no login":                  {wide, "without authentication"},
		"no password":               {wide + "authorization {user: a}", "without authentication"},
		"only a system account":     {wide + "accounts {S {users: [{user: a, password: b}]}}\nsystem_account: S", "without authentication"},
		"loopback in the file only": {`listen: "127.0.0.1:-1"`, "restart the broker"},
	} {
		must(t, os.WriteFile(file, []byte(c.config), 0o600))
		expectError(t, broker.Reload(), c.refusal)
		if admitsStrangers(t, broker) {
			t.Fatalf("%s: the broker is open", name)
		}
	}
}

func TestAReloadMayOpenABrokerOnLoopbackAndKeepsItsStore(t *testing.T) {
	file := writeFile(t, "nats.conf", []byte(passwordLogin))
	broker := startBroker(t, BrokerConfig{Dir: t.TempDir(), Listen: freePort, ConfigFile: file})
	must(t, os.WriteFile(file, []byte("max_connections: 9"), 0o600))
	must(t, broker.Reload())
	if !admitsStrangers(t, broker) {
		t.Error("the broker still wants a password")
	}
	if config := broker.instance.JetStreamConfig(); config == nil || !config.SyncAlways {
		t.Errorf("JetStream runs with %+v", config)
	}
}

func TestARefusedReloadQuotesNoPassword(t *testing.T) {
	const socket = `websocket {listen: "127.0.0.1:-1", no_tls: true, authorization {user: a, password: hunter%d}}`
	file := writeFile(t, "nats.conf", fmt.Appendf(nil, socket, 2))
	broker := startBroker(t, BrokerConfig{Dir: t.TempDir(), Listen: freePort, ConfigFile: file})
	must(t, os.WriteFile(file, fmt.Appendf(nil, socket, 3), 0o600))
	err := broker.Reload()
	expectError(t, err, "Websocket; restart the broker")
	if strings.Contains(fmt.Sprint(err), "hunter") {
		t.Errorf("the error is %q", err)
	}
}

func TestARestartKeepsThePortAndRefusesABadFile(t *testing.T) {
	file := writeFile(t, "nats.conf", []byte(passwordLogin))
	broker := startBroker(t, BrokerConfig{Dir: t.TempDir(), Listen: freePort, ConfigFile: file})
	broker.stopWatching()
	broker.watcher.Wait()
	for config, refusal := range map[string]string{
		"http: \"0.0.0.0:-1\"":                                "without authentication",
		fmt.Sprintf("jetstream {store_dir: %q}", t.TempDir()): "another store",
	} {
		must(t, os.WriteFile(file, []byte(config), 0o600))
		expectError(t, broker.restart(), refusal)
		if admitsStrangers(t, broker) {
			t.Fatal("a refused file came into force")
		}
	}
	must(t, os.WriteFile(file, []byte("max_connections: 9"), 0o600))
	must(t, broker.restart())
	if !admitsStrangers(t, broker) {
		t.Error("the old server still runs")
	}
}
