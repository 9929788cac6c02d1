//go:build unix

package cluster

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/vouch/vouch/internal/rig"
)

func TestCommandsBehindALeafNodeReachTheLogByItsDomain(t *testing.T) {
	c := newConsole(t)
	leafPort := freeAddresses(t, 1)[0]
	hub := c.startBroker(fmt.Sprintf("jetstream {domain: hub}\nleafnodes {listen: %q}", leafPort), "broker")
	first := c.Serve(t, c.args("up")...)
	c.putAndGet("at the hub")
	first.Stop()

	c.configure(fmt.Sprintf("jetstream {domain: leaf}\nleafnodes {remotes: [{url: \"nats://%s\"}]}", leafPort))
	c.url = c.Serve(t, "broker", "--dir", t.TempDir(), "--config", c.configFile, "--listen", "127.0.0.1:0").ServerURL()
	misplaced, readyz := c.startDaemon("publisher")
	awaitPage(t, readyz, http.StatusServiceUnavailable, `set --js-domain to "hub"`)
	misplaced.Stop()

	c.Serve(t, c.args("publisher", "--js-domain", "hub")...)
	c.Serve(t, c.args("mirror", "--js-api-prefix", "$JS.hub.API")...)
	c.putAndGet("at the leaf")
	c.MustRun(t, c.args("audit", "--js-domain", "hub")...)
	c.MustRun(t, "audit", "--dir", c.dir, "--server", hub.ServerURL())
	rig.Eventually(t, func() error { // status does not wait long
		if status := c.Run(t, c.args("status", "--check", "--js-domain", "hub")...); status.Code != 0 {
			return fmt.Errorf("status gives %+v", status)
		}
		return nil
	})
}
