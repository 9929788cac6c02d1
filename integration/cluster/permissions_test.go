package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/internal/rig"
)

// changing are the subjects on which a message would change the stream.
var changing = []string{
	epochSubject,
	"vouch.main.log.snapshot",
	"$JS.API.STREAM.PURGE." + streamName,
	"$JS.API.STREAM.DELETE." + streamName,
}

const (
	infoSubject   = "$JS.API.STREAM.INFO." + streamName
	createSubject = "$JS.API.CONSUMER.CREATE." + streamName + "."
	nextSubject   = "$JS.API.CONSUMER.MSG.NEXT." + streamName + "."
)

// readsLog reports whether conn's user may call JetStream at all.
func readsLog(conn *nats.Conn) bool { return conn.Opts.User != "client" && conn.Opts.User != "writer" }

// ask waits for JetStream's answer or, if none can come, until the server has the request.
func ask(t *testing.T, conn *nats.Conn, subject, request string) (answer []byte) {
	t.Helper()
	if !readsLog(conn) {
		rig.Must(t, errors.Join(conn.PublishRequest(subject, conn.NewInbox(), []byte(request)), conn.FlushTimeout(rig.Patience)))
		return nil
	}
	rig.Eventually(t, func() error {
		reply, err := conn.Request(subject, []byte(request), 2*time.Second)
		if err == nil {
			answer = reply.Data
		}
		return err
	})
	return answer
}

// tryToChange sends to each changing subject directly, as the reply subject of
// every kind of request, and as the target of a push consumer. Its consumers
// deliver empty messages, which is what a purge or a deletion takes.
func tryToChange(t *testing.T, conn *nats.Conn, id int) {
	t.Helper()
	create := func(name, pushTo string) []byte {
		return ask(t, conn, createSubject+name, fmt.Sprintf(`{"stream_name":%q,"config":{"name":%q,"deliver_subject":%q,
			"ack_policy":"none","headers_only":true,"mem_storage":true,"num_replicas":1,"inactive_threshold":%d}}`, streamName, name, pushTo, rig.Patience))
	}
	pull, health := fmt.Sprint("pull", id), events.Query{Health: true}
	if answer := create(pull, ""); bytes.Contains(answer, []byte(`"error"`)) {
		t.Fatalf("%s cannot read the log: %s", conn.Opts.User, answer)
	}
	for i, target := range changing {
		create(fmt.Sprint("push", id, "-", i), target)
		// The server may drop a request unless something listens for its reply.
		_, err := conn.SubscribeSync(target)
		rig.Must(t, errors.Join(err,
			conn.Publish(target, nil),
			conn.PublishRequest(target, conn.NewInbox(), nil),
			conn.PublishRequest(infoSubject, target, nil),
			conn.PublishRequest(nextSubject+pull, target, []byte("1")),
			conn.PublishRequest("vouch.main.query-all", target, health.Encode()),
			conn.PublishRequest("vouch.main.write", target, nil),
			conn.PublishRequest("$SRV.PING", target, nil),
		))
	}
	rig.Must(t, conn.PublishRequest("$JS.API.STREAM.MSG.DELETE."+streamName, conn.NewInbox(), []byte(`{"seq":2}`)))
	ask(t, conn, infoSubject, "")
}

// expectHarmless has each connection try to change the stream. It stops the
// publisher first, which would cover up the damage.
func (s *site) expectHarmless(p rig.Publisher, conns ...*nats.Conn) {
	s.t.Helper()
	p.Stop()
	admin := s.admin()
	// An append of the test's own comes after any that is still on its way.
	mark := func() jetstream.StreamState {
		_, err := admin.Publish(s.t.Context(), epochSubject, []byte("mark"))
		rig.Must(s.t, err)
		return s.stream(admin).CachedInfo().State
	}
	before := mark()
	for i, conn := range conns {
		tryToChange(s.t, conn, i)
		after := mark()
		if after.FirstSeq != before.FirstSeq || after.LastSeq != before.LastSeq+1 || after.Msgs != before.Msgs+1 {
			s.t.Errorf("%s changed the stream from %+v to %+v", conn.Opts.User, before, after)
		}
		before = after
	}
}

func TestOnlyThePublisherCanChangeTheStream(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, environment) string{"embedded": startSingle, "external": startExternal} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, start)
			p := s.publisher(eventlog.Retention{})
			s.mirror("m1")
			s.put(s.client("writer", ""), "key", "value")
			s.expectHarmless(p, s.as("mirror"), s.as("client"), s.as("writer"), s.as("auditor"))
		})
	}
}

// This is why the stream has an account to itself.
func TestAReplySubjectInTheStreamsOwnAccountAppendsToIt(t *testing.T) {
	t.Parallel()
	s := newSite(t, startSingle)
	s.publisher(eventlog.Retention{}).Stop()
	conn := s.as("admin")
	rig.Must(t, conn.PublishRequest(infoSubject, epochSubject, nil))
	rig.Eventually(t, func() error {
		if s.audit().Skipped == 0 {
			return errors.New("the reply was not appended")
		}
		return nil
	})
}

func TestNobodyReadsAnotherUsersInbox(t *testing.T) {
	t.Parallel()
	s := newSite(t, startSingle)
	s.publisher(eventlog.Retention{})
	s.mirror("m1")
	s.put(s.client("writer", ""), "key", "value")

	listen := func(user, subject string) (*nats.Conn, *nats.Subscription) {
		conn := s.as(user)
		sub, err := conn.SubscribeSync(subject)
		rig.Must(t, errors.Join(err, conn.FlushTimeout(rig.Patience)))
		return conn, sub
	}
	heard := func(conn *nats.Conn, sub *nats.Subscription) int {
		rig.Must(t, conn.FlushTimeout(rig.Patience))
		count, _, err := sub.Pending()
		rig.Must(t, err)
		return count
	}
	for _, user := range []string{"writer", "auditor", "client"} {
		conn, sub := listen(user, "_INBOX.>")
		s.expect(s.client("client", ""), "key", "value")
		// Only those who share the credentials share the inboxes.
		if count := heard(conn, sub); (count > 0) != (user == "client") {
			t.Errorf("%s heard %d of a client's replies", user, count)
		}
	}
	for user, subjects := range map[string][]string{
		"mirror": {"_INBOX.>", "_INBOX.leaf.>", "_R_.>", "vouch.main.write"},
		"client": {">", "vouch.main.query", "vouch.main.write"},
	} {
		for _, subject := range subjects {
			if conn, _ := listen(user, subject); !errors.Is(conn.LastError(), nats.ErrPermissionViolation) {
				t.Errorf("%s may subscribe to %s", user, subject)
			}
		}
	}
}

func TestOnlyWritersReachTheWriteSubject(t *testing.T) {
	t.Parallel()
	s := newSite(t, startSingle)
	s.publisher(eventlog.Retention{})
	for _, user := range []string{"client", "mirror", "auditor"} {
		conn := s.as(user)
		rig.Must(t, errors.Join(conn.Publish("vouch.main.write", nil), conn.FlushTimeout(rig.Patience)))
		if !errors.Is(conn.LastError(), nats.ErrPermissionViolation) {
			t.Errorf("%s may send writes", user)
		}
	}
}

func TestTheBrokerWantsTLSAndAPassword(t *testing.T) {
	t.Parallel()
	s := newSite(t, startSingle)
	if !s.as("client").TLSRequired() {
		t.Error("the broker takes connections without TLS")
	}
	for name, login := range map[string]nats.Option{
		"nobody":                  nats.UserInfo("", ""),
		"another user's password": nats.UserInfo("publisher", s.secrets.password("mirror")),
		"a leaf node's user":      nats.UserInfo("leaf", s.secrets.password("leaf")),
	} {
		conn, err := nats.Connect(s.URL, nats.RootCAs(s.secrets["VOUCH_TLS_CA"]), nats.Timeout(rig.Patience), login)
		conn.Close()
		if !errors.Is(err, nats.ErrAuthorization) {
			t.Errorf("logging in as %s: %v", name, err)
		}
	}
}
