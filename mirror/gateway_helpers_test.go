package mirror_test

import (
	"io"
	"net/http"
	"testing"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
)

var httpClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: rig.Patience}

// An httpReply is a response that is closed when the test ends.
type httpReply struct {
	StatusCode int
	Header     http.Header
	Body       io.Reader
}

func openURL(t testing.TB, method, url string) httpReply {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	rig.Must(t, err)
	response, err := httpClient.Do(request)
	rig.Must(t, err)
	t.Cleanup(func() { _ = response.Body.Close() })
	return httpReply{response.StatusCode, response.Header, response.Body}
}

func fetch(t testing.TB, method, url string) (httpReply, []byte) {
	t.Helper()
	response := openURL(t, method, url)
	body, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return response, body
}

// readReceipt fetches a receipt from the gateway, and verifies it.
func readReceipt(s *rig.Site, path string) *client.Answer {
	s.T.Helper()
	_, body := fetch(s.T, http.MethodGet, s.HTTPURL+path)
	return s.Verify(body)
}
