package publisher

import (
	"bytes"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/roots"
)

func TestOnlyAWriteOfAReplacedGenerationIsAnsweredWithTheDelegations(t *testing.T) {
	f := newSenderFixture(t)
	folder := &rootedFolder{t: t, dir: f.config.Dir, key: filepath.Join(t.TempDir(), "root.key")}
	first := folder.sign(RequestRoot(folder.dir, time.Hour))
	folder.accept(first)
	rotated := folder.sign(folder.requestRotation())

	oldWrite := f.seal(f.request(f.writer, events.Write{}), WriterKeyFile)
	f.signer = newFixture(t, InitConfig{}).signer // as after a rotation, it cannot open oldWrite
	newWrite := f.seal(f.request(f.writer, events.Write{}), WriterKeyFile)

	const unsafe = "vouch.main.write"
	for name, c := range map[string]struct {
		root               *events.Root
		message            []byte
		reply              string
		redirected, isJunk bool
	}{
		"an old write":                  {rotated, oldWrite, "reply", true, false},
		"a present one":                 {rotated, newWrite, "reply", false, false},
		"no write":                      {rotated, []byte("junk"), "reply", false, true},
		"an old one aimed at a subject": {rotated, oldWrite, unsafe, false, true},
		"a present one aimed likewise":  {rotated, newWrite, unsafe, false, true},
		"one that nothing has replaced": {first, oldWrite, "reply", false, true},
		"one without a root":            {nil, oldWrite, "reply", false, true},
	} {
		f.metrics.writes.Reset()
		f.generations.holder = roots.NewHolder(c.root, filepath.Join(t.TempDir(), RootFile))
		replies, err := f.conn.SubscribeSync(c.reply)
		must(t, err)
		f.in.receive(&nats.Msg{Data: c.message, Reply: c.reply})
		must(t, f.conn.Publish(c.reply, nil)) // comes first if there is no response
		response, err := replies.NextMsgWithContext(f.ctx)
		must(t, err)
		must(t, replies.Unsubscribe())

		delegations := roots.Reply(rotated, 1, f.conn.MaxPayload())
		isSilent := len(response.Data) == 0
		if bytes.Equal(response.Data, delegations) != c.redirected || c.isJunk && !isSilent {
			t.Errorf("%s got a response of %d bytes", name, len(response.Data))
		}
		if got := readCounter(t, f.metrics.writes.WithLabelValues("junk")); (got == 1) != c.isJunk {
			t.Errorf("%s made the count of junk %v", name, got)
		}
	}
}

func readCounter(t *testing.T, counter prometheus.Counter) float64 {
	registry := prometheus.NewRegistry()
	registry.MustRegister(counter)
	families, err := registry.Gather()
	must(t, err)
	return families[0].GetMetric()[0].GetCounter().GetValue()
}
