//go:build unix

package cluster

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func TestDaemonsNameAWrongPasswordAndStartOnceItIsRight(t *testing.T) {
	c := newConsole(t)
	broker := c.startBroker(onlyAnn, "broker")
	var pages []string
	var daemons []*rig.Process
	for _, args := range [][]string{{"publisher"}, {"mirror"}, {"up", "--dir", rig.Init(t, publisher.InitConfig{Name: "other"}).Dir}} {
		daemon, readyz := c.startDaemon(append(args, asBob...)...)
		daemon.AwaitLog("refused the credentials.*--password")
		awaitPage(t, readyz, http.StatusServiceUnavailable, "refuses the credentials")
		pages = append(pages, readyz)
		daemons = append(daemons, daemon)
	}
	c.reload(broker, annAndBob)
	for i, readyz := range pages {
		awaitPage(t, readyz, http.StatusOK, "ok")
		if log := daemons[i].Stderr.String(); strings.Count(log, "refused the credentials") != 1 || strings.Contains(log, "=second") {
			t.Errorf("the log should name the cause once, and no password:\n%s", log)
		}
	}
}

func TestAWrongPasswordIsNamedThoughAnotherBrokerIsDown(t *testing.T) {
	c := newConsole(t)
	c.startBroker(onlyAnn, "broker")
	c.url += ",nats://" + freeAddresses(t, 1)[0]
	for range 8 { // the brokers are tried in random order
		expectOutcome(t, c.Run(t, c.args(append([]string{"get", "key"}, asBob...)...)...), 1, "refused the credentials")
	}
}

func TestAnInboxThatWouldGetNoRepliesIsRefusedAtOnce(t *testing.T) {
	c := newConsole(t)
	c.startBroker("", "up")
	for _, prefix := range []string{"vouch", "vouch.inbox", "$MINE", strings.Repeat("a", 600)} {
		for _, command := range [][]string{{"get", "key"}, {"put", "key", "value"}, {"status"}} {
			expectOutcome(t, c.Run(t, c.args(append(command, "--inbox-prefix", prefix)...)...), 2, "choose another --inbox-prefix")
		}
	}
	c.putAndGet("value", "--inbox-prefix", "vouchers")
}

// denying is a configuration in which ann may not subscribe to a subject.
func denying(subject string) string {
	return fmt.Sprintf("authorization {users: [{user: ann, password: first, permissions: {subscribe: {deny: %q}}}, {user: bob, password: second}]}", subject)
}

func TestReadyzFailsWhileANeededSubscriptionIsDenied(t *testing.T) {
	for _, test := range []struct{ role, other, subject, cause string }{
		{"publisher", "mirror", "vouch.main.write", "subscribe to vouch.main.write"},
		{"mirror", "publisher", "vouch.main.query", "subscribe to vouch.main.query;"},
		{"mirror", "publisher", "vouch.main.query-all", "subscribe to vouch.main.query-all"},
		{"mirror", "publisher", "_INBOX.>", "set --inbox-prefix"},
	} {
		t.Run(test.subject, func(t *testing.T) {
			c := newConsole(t)
			broker := c.startBroker(denying(test.subject), "broker")
			c.startDaemon(append([]string{test.other}, asBob...)...)
			_, readyz := c.startDaemon(append([]string{test.role}, asAnn...)...)
			awaitPage(t, readyz, http.StatusServiceUnavailable, test.cause)

			// A mirror can do without "nats micro".
			c.reload(broker, denying("$SRV.>"))
			awaitPage(t, readyz, http.StatusOK, "ok")
			c.putAndGet("allowed", asBob...)

			c.reload(broker, denying(test.subject))
			awaitPage(t, readyz, http.StatusServiceUnavailable, test.cause)
		})
	}
}

func TestStatusCheckFailsWhenAnythingIsUnhealthy(t *testing.T) {
	c := newConsole(t)
	c.startBroker("", "broker")
	leader := c.Serve(t, c.args("publisher", "--valid-for", "2s")...)
	expectOutcome(t, c.Run(t, c.args("status", "--check")...), 5, "no mirror answered")
	c.Serve(t, c.args("mirror", "--name", "m1")...)
	awaitStatus := func(code int, words string, args ...string) {
		t.Helper()
		rig.Eventually(t, func() error {
			if got := c.Run(t, c.args(args...)...); got.Code != code || !strings.Contains(got.Stdout+got.Stderr, words) {
				return fmt.Errorf("got %+v, want exit code %d and %q", got, code, words)
			}
			return nil
		})
	}
	awaitStatus(0, " healthy", "status", "--check")
	leader.Stop()
	awaitStatus(1, "unhealthy: log main, mirror m1", "status", "--check")
	awaitStatus(0, "UNHEALTHY", "status")
}
