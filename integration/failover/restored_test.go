package failover_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/integration/internal/scenario"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestAReaderNamesAPublisherRestoredFromAnOldCopy(t *testing.T) {
	rig.Slow(t)
	w := scenario.New(t)
	config := publisher.Config{ValidFor: time.Hour}
	w.Publisher(config).Stop()
	w.StopBroker()
	oldFolder := scenario.CopyDir(t, w.Dir)
	oldStream := scenario.CopyDir(t, w.BrokerConfig.Dir)
	w.StartBroker()

	p := w.Publisher(config)
	w.PutNewKeys(5)
	reader := w.Client(client.Config{Timeout: 2 * time.Second})
	_, err := reader.Put(t.Context(), "lost", nil)
	rig.Must(t, err)
	p.Stop()
	w.StopBroker()
	w.BrokerConfig.Dir = oldStream
	w.StartBroker()
	read := func() error {
		_, err := reader.Get(t.Context(), "lost")
		return err
	}

	// Until the old copy signs something, its mirror cannot be told from a slow one.
	w.Mirror(mirror.Config{})
	rig.Eventually(t, scenario.FailsWith("catch up", read))

	config.Dir = oldFolder
	p = w.Publisher(config)
	rig.Eventually(t, scenario.FailsWith("restored from an old copy", read))
	if err := read(); err == nil || strings.Contains(err.Error(), "catch up") {
		t.Errorf("the reader says %v", err)
	}

	// The advice works.
	p.Stop()
	config.Recover = true
	w.Publisher(config)
	rig.Eventually(t, func() error {
		if err := read(); !errors.Is(err, client.ErrAbsent) {
			return errors.Join(errors.New("the key is not proven absent"), err)
		}
		return nil
	})
}
