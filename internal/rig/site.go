package rig

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// NoIdleEpochs is a validity so long that only writes make epochs.
const NoIdleEpochs = time.Hour

// A Site is a broker, a publisher and a mirror, with the mirror's gateway and the quote board on HTTP.
type Site struct {
	*Rig
	Leader   Publisher
	Follower Mirror
	Writer   *client.Client
	HTTPURL  string
	StopHTTP func()
}

// StartSite makes a dictionary, and starts all the parts of a site.
func StartSite(t testing.TB, settings publisher.InitConfig, validFor time.Duration) *Site {
	t.Helper()
	s := &Site{Rig: Init(t, settings)}
	s.StartBroker()
	s.Leader = s.Publisher(publisher.Config{ValidFor: validFor})
	s.Follower = s.Mirror(mirror.Config{})
	s.Writer = s.Client(client.Config{})
	s.HTTPURL, s.StopHTTP = ServeHTTP(t, deploy.Site{Mirror: s.Follower.Mirror, Trust: s.Trust}, "127.0.0.1:0")
	return s
}

// ServeHTTP serves a site on an address, at most until the test ends.
func ServeHTTP(t testing.TB, site deploy.Site, address string) (url string, stop func()) {
	t.Helper()
	var listener net.Listener
	Eventually(t, func() (err error) { // a connection may hold a port for a moment
		listener, err = net.Listen("tcp", address)
		return err
	})
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() { done <- site.Serve(ctx, listener) }()
	stop = sync.OnceFunc(func() {
		cancel()
		select {
		case err := <-done:
			Must(t, err)
		case <-time.After(Patience):
			t.Error("the site did not stop")
		}
	})
	t.Cleanup(stop)
	return "http://" + listener.Addr().String(), stop
}

// Put writes keys and values in one epoch, and waits until the mirror serves it.
func (s *Site) Put(pairs ...string) client.Commit {
	s.T.Helper()
	var w client.Write
	for i := 0; i < len(pairs); i += 2 {
		w.Changes = append(w.Changes, client.Change{Key: pairs[i], Value: []byte(pairs[i+1])})
	}
	commit, err := s.Writer.Write(s.T.Context(), w)
	Must(s.T, err)
	_, err = s.Writer.Get(s.T.Context(), pairs[0])
	Must(s.T, err)
	return commit
}

// Verify fails the test unless a receipt verifies.
func (s *Site) Verify(receipt []byte) *client.Answer {
	s.T.Helper()
	answer, err := client.Verify(s.Trust, receipt)
	if err != nil {
		s.T.Fatalf("%v: %.300s", err, receipt)
	}
	return answer
}
