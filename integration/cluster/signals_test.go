//go:build unix

package cluster

import (
	"errors"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/internal/rig"
)

const (
	onlyAnn   = "authorization {users: [{user: ann, password: first}]}\n"
	annAndBob = "authorization {users: [{user: ann, password: first}, {user: bob, password: second}]}\n"
)

var (
	asAnn = []string{"--user", "ann", "--password", "first"}
	asBob = []string{"--user", "bob", "--password", "second"}
)

func TestSIGHUPReloadsTheConfigurationAndKeepsConnections(t *testing.T) {
	for _, command := range []string{"broker", "up"} {
		t.Run(command, func(t *testing.T) {
			c := newConsole(t)
			var broker *rig.Process
			if command == "up" {
				broker = c.startBroker(onlyAnn, append([]string{"up"}, asAnn...)...)
			} else {
				broker = c.startBroker(onlyAnn, "broker")
				c.Serve(t, c.args(append([]string{"up"}, asAnn...)...)...)
			}
			ann, err := nats.Connect(c.url, nats.UserInfo("ann", "first"), nats.NoReconnect(), nats.Timeout(rig.Patience))
			rig.Must(t, err)
			defer ann.Close()

			c.reload(broker, annAndBob)
			c.putAndGet("after a reload", asBob...)

			c.configure("authorization {")
			broker.Signal(syscall.SIGHUP)
			broker.AwaitLog("was not reloaded")
			c.putAndGet("after a bad file", asBob...)

			// A setting that turns on debugging makes nats-server set up its logger again.
			c.reload(broker, onlyAnn+"debug: true")
			expectOutcome(t, c.Run(t, c.args(append([]string{"get", "key"}, asBob...)...)...), 1, "refused the credentials")
			broker.AwaitLog(`(?s)(.*reloaded the configuration){2}.*level=\w+ msg="broker: .*authentication error`)
			rig.Must(t, ann.FlushTimeout(rig.Patience))
			broker.Stop()
		})
	}
}

func TestSIGHUPEndsNoDaemon(t *testing.T) {
	c := newConsole(t)
	broker := c.Serve(t, "broker", "--dir", c.dir, "--listen", "127.0.0.1:0")
	c.url = broker.ServerURL()
	for _, role := range []string{"publisher", "mirror"} {
		daemon := c.Serve(t, c.args(role)...)
		daemon.Signal(syscall.SIGHUP)
		daemon.AwaitLog("ignoring a signal")
	}
	broker.Signal(syscall.SIGHUP)
	broker.AwaitLog("no file to reload, as it was started without --config")
	c.putAndGet("still here")
}

func TestSIGUSR2WarnsClientsAndThenStops(t *testing.T) {
	for _, command := range []string{"broker", "up"} {
		t.Run(command, func(t *testing.T) {
			c := newConsole(t)
			broker := c.startBroker(`lame_duck_grace_period: "1s"`, command)
			var warned atomic.Bool
			conn, err := nats.Connect(c.url, nats.Timeout(rig.Patience), nats.LameDuckModeHandler(func(*nats.Conn) { warned.Store(true) }))
			rig.Must(t, err)
			defer conn.Close()

			broker.Signal(syscall.SIGUSR2)
			rig.Eventually(t, func() error {
				if !warned.Load() {
					return errors.New("the client has had no warning")
				}
				return nil
			})
			if code := broker.Wait(); code != 0 {
				t.Errorf("it exited with %d", code)
			}
			broker.AwaitLog("msg=stopped")
		})
	}
}

func TestSIGTERMCutsADrainShort(t *testing.T) {
	c := newConsole(t)
	broker := c.startBroker("lame_duck_grace_period: \"1h\"\nlame_duck_duration: \"2h\"", "up")
	broker.Signal(syscall.SIGUSR2)
	broker.AwaitLog("msg=draining")
	broker.Stop()
}
