package browser

import (
	"context"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// noIdleEpochs is a validity so long that only writes make epochs.
const noIdleEpochs = time.Hour

// A system is a whole pipeline behind one site.
type system struct {
	*rig.Rig
	publisher rig.Publisher
	mirror    rig.Mirror
	writer    *client.Client
	url       string
	stopSite  func()
}

func start(t *testing.T, settings publisher.InitConfig, validFor time.Duration) *system {
	t.Helper()
	s := &system{Rig: rig.Init(t, settings)}
	s.StartBroker()
	s.publisher = s.Publisher(publisher.Config{ValidFor: validFor})
	s.mirror = s.Mirror(mirror.Config{})
	s.writer = s.Client(client.Config{})
	s.url, s.stopSite = serve(t, deploy.Site{Mirror: s.mirror.Mirror, Trust: s.Trust}, "127.0.0.1:0")
	return s
}

func serve(t *testing.T, site deploy.Site, address string) (url string, stop func()) {
	t.Helper()
	var listener net.Listener
	rig.Eventually(t, func() (err error) { // a connection may hold a port for a moment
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
			rig.Must(t, err)
		case <-time.After(rig.Patience):
			t.Error("the site did not stop")
		}
	})
	t.Cleanup(stop)
	return "http://" + listener.Addr().String(), stop
}

// put writes keys and values in one epoch, and waits until the mirror serves it.
func (s *system) put(pairs ...string) client.Commit {
	s.T.Helper()
	var w client.Write
	for i := 0; i < len(pairs); i += 2 {
		w.Changes = append(w.Changes, client.Change{Key: pairs[i], Value: []byte(pairs[i+1])})
	}
	commit, err := s.writer.Write(s.T.Context(), w)
	rig.Must(s.T, err)
	_, err = s.writer.Get(s.T.Context(), pairs[0])
	rig.Must(s.T, err)
	return commit
}

var httpClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: rig.Patience}

// A reply is a response that is closed when the test ends.
type reply struct {
	StatusCode int
	Header     http.Header
	Body       io.Reader
}

func open(t testing.TB, method, url string) reply {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	rig.Must(t, err)
	response, err := httpClient.Do(request)
	rig.Must(t, err)
	t.Cleanup(func() { _ = response.Body.Close() })
	return reply{response.StatusCode, response.Header, response.Body}
}

func fetch(t testing.TB, method, url string) (reply, []byte) {
	t.Helper()
	response := open(t, method, url)
	body, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return response, body
}

func (s *system) verify(receipt []byte) *client.Answer {
	s.T.Helper()
	answer, err := client.Verify(s.Trust, receipt)
	if err != nil {
		s.T.Fatalf("%v: %.300s", err, receipt)
	}
	return answer
}

// read fetches a receipt from the gateway, and verifies it.
func (s *system) read(path string) *client.Answer {
	s.T.Helper()
	_, body := fetch(s.T, http.MethodGet, s.url+path)
	return s.verify(body)
}
