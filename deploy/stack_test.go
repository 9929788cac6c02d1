package deploy

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/publisher"
)

const patience = time.Minute

// stackConfig uses the committed test key, as finding safe primes takes seconds.
func stackConfig(t *testing.T) StackConfig {
	trapdoor := testdata.Trapdoor(2048)
	return StackConfig{Dir: t.TempDir(), Init: publisher.InitConfig{Trapdoor: trapdoor}, Broker: BrokerConfig{Listen: freePort}, Mirrors: 2}
}

// runStack returns once the stack is ready.
func runStack(t *testing.T, c StackConfig) (stack *Stack, stop func()) {
	t.Helper()
	stack, err := NewStack(t.Context(), c)
	must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error)
	go func() { done <- stack.Run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		must(t, <-done)
	})
	t.Cleanup(stop)
	waiting, giveUp := context.WithTimeout(ctx, patience)
	defer giveUp()
	must(t, Await(waiting, stack.Ready))
	return stack, stop
}

func stackClient(t *testing.T, stack *Stack, dir, mirror string) *client.Client {
	t.Helper()
	key, err := os.ReadFile(filepath.Join(dir, publisher.WriterKeyFile))
	must(t, err)
	conn, err := nats.Connect(stack.URL, nats.Timeout(patience), nats.NoReconnect())
	must(t, err)
	t.Cleanup(conn.Close)
	c, err := client.New(client.Config{Trust: stack.Trust, Conn: conn, WriterKey: key, Mirror: mirror, Timeout: patience, WriteTimeout: patience})
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

func TestStackKeepsItsDictionaryAcrossARestart(t *testing.T) {
	config := stackConfig(t)
	first, stop := runStack(t, config)
	_, err := stackClient(t, first, config.Dir, "").Put(t.Context(), "key", []byte("value"))
	must(t, err)
	stop()
	if url := BrokerURL(config.Dir); first.Ready() == nil || url != "" {
		t.Errorf("a stopped stack reports %v, and a broker at %q", first.Ready(), url)
	}

	second, _ := runStack(t, config)
	for _, mirror := range []string{"m1", "m2"} {
		// The first stack's trust file must still do.
		got, err := stackClient(t, &Stack{URL: second.URL, Trust: first.Trust}, config.Dir, mirror).Get(t.Context(), "key")
		must(t, err)
		if string(got.Value) != "value" {
			t.Errorf("%s says %q", mirror, got.Value)
		}
	}
}

func TestStackLeavesAnExternalBrokerRunning(t *testing.T) {
	config, brokerDir := stackConfig(t), t.TempDir()
	config.Server = startBroker(t, BrokerConfig{Dir: brokerDir, Listen: freePort}).URL()
	stack, stop := runStack(t, config)
	if stack.URL != config.Server || BrokerURL(config.Dir) != "" {
		t.Errorf("the stack uses %s, and has a broker at %q", stack.URL, BrokerURL(config.Dir))
	}
	stop()
	if BrokerURL(brokerDir) != config.Server {
		t.Error("the external broker has stopped")
	}
}

func TestStackNeverTakesAFolderWithALogForANewOne(t *testing.T) {
	config := stackConfig(t)
	_, stop := runStack(t, config)
	stop()
	for _, name := range []string{publisher.TrustFile, publisher.KeyFile, publisher.WriterKeyFile, publisher.JournalFile} {
		must(t, os.Remove(filepath.Join(config.Dir, name)))
	}
	_, err := NewStack(t.Context(), config)
	expectError(t, err, "the folder is not new")
	if url := BrokerURL(config.Dir); url != "" {
		t.Errorf("the failed stack left a broker at %s", url)
	}
}

func TestAFolderIsStillNewAfterAFirstStartThatFailed(t *testing.T) {
	rival, _ := runStack(t, stackConfig(t))
	config := stackConfig(t)
	config.Broker.Listen = strings.TrimPrefix(rival.URL, "nats://")
	_, err := NewStack(t.Context(), config)
	expectError(t, err, "deploy.BrokerConfig.Listen")
	config.Broker.Listen = freePort
	runStack(t, config)
}
