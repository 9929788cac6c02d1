package history

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
)

func fetch(t testing.TB, url string) (status int, body []byte) {
	t.Helper()
	browser := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := browser.Get(url)
	rig.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	body, err = io.ReadAll(response.Body)
	rig.Must(t, err)
	return response.StatusCode, body
}

func (s *system) serveGateway(m rig.Mirror) string {
	url, _ := rig.ServeHTTP(s.T, deploy.Site{Mirror: m.Mirror}, "127.0.0.1:0")
	return url
}

func (s *system) fetchReceipt(url string) *client.Answer {
	s.T.Helper()
	_, body := fetch(s.T, url)
	answer, err := client.Verify(s.Trust, body)
	if err != nil {
		s.T.Fatalf("%s gave %v: %.300s", url, err, body)
	}
	return answer
}

func TestTheGatewayGivesReceiptsOfThePast(t *testing.T) {
	s := start(t)
	url := s.serveGateway(s.keeper)
	first := s.write("A=1", "B=1", "C=1")
	second := s.write("A=2", "B")
	s.write("A=3")
	when := events.FormatTime(s.expectAt(second, "A=2").Results[0].Issued)
	s.expectAt(second+1, "B")

	for path, want := range map[string]string{
		fmt.Sprint("get?key=B&key=A&at_epoch=", first):                 "B=1 A=1",
		"get?key=B&key=A&at=" + when:                                   "B A=2",
		"scan?at=" + when:                                              "A=2 C=1",
		fmt.Sprint("scan?limit=2&at_epoch=", first):                    "A=1 B=1",
		"history?key=A":                                                "A A=1 A=2 A=3",
		"history?key=A&until=" + when:                                  "A A=1 A=2",
		fmt.Sprint("history?key=B&after_epoch=", first):                "B=1 B",
		fmt.Sprint("history?key=B&until_epoch=", second-1):             "B B=1",
		fmt.Sprint("history?key=A&after=", when, "&seen=1.", second+1): "A=2 A=3",
	} {
		answer := s.fetchReceipt(url + "/v1/" + path)
		got := describeAll(append(answer.Results, answer.Changes...))
		if got != want || answer.Receipt.Evidence == nil || answer.Receipt.Partial() != strings.Contains(path, "limit") {
			t.Errorf("%s proves %q, not %q", path, got, want)
		}
	}
}

func TestTheGatewayPagesALongHistory(t *testing.T) {
	rig.Slow(t)
	s := start(t)
	var last uint64
	const versions = 24
	for i := range versions {
		last = s.write(fmt.Sprint("A=", i, strings.Repeat("x", 200_000)))
		if i%6 == 5 {
			s.expectAt(last, "B") // which waits for the span to end
		}
	}
	url := s.serveGateway(s.keeper)
	changes, pages := 0, 0
	for reached := uint64(0); reached < last; pages++ {
		answer := s.fetchReceipt(fmt.Sprint(url, "/v1/history?key=A&after_epoch=", reached))
		reached, _ = answer.Receipt.History.Until.Epoch()
		changes += len(answer.Changes)
	}
	if changes != versions || pages < 2 {
		t.Errorf("%d pages held %d changes", pages, changes)
	}
}

func TestTheGatewayExplainsWhatItCannotGive(t *testing.T) {
	s := start(t)
	s.expectAt(s.write("A=1"), "A=1")
	keeper := s.serveGateway(s.keeper)
	plain := s.serveGateway(s.Mirror(mirror.Config{}))
	for _, c := range []struct {
		url    string
		status int
		words  string
	}{
		{keeper + "/v1/get?key=A&at=14:30", http.StatusBadRequest, "at must be a time"},
		{keeper + "/v1/get?key=A&at_epoch=-1", http.StatusBadRequest, "number of an epoch"},
		{keeper + "/v1/get?key=A&at_epoch=1&at=2026-01-01T00:00:00Z", http.StatusBadRequest, "either at or at_epoch"},
		{keeper + "/v1/history?key=A&key=B", http.StatusBadRequest, "name one key"},
		{keeper + "/v1/watch?key=A&at_epoch=1", http.StatusBadRequest, "unknown parameter"},
		{keeper + "/v1/get?key=A&at=2001-01-01T00:00:00Z", http.StatusGone, `"oldest_epoch":0`},
		{plain + "/v1/history?key=A", http.StatusGone, "keeps no history"},
	} {
		status, body := fetch(t, c.url)
		if status != c.status || !json.Valid(body) || !strings.Contains(string(body), c.words) {
			t.Errorf("%s gave %d %s", c.url, status, body)
		}
	}
}
