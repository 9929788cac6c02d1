package mirror_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// facts lists an answer as "key=value", or the bare key if it is absent.
func facts(answer *client.Answer) (all []string) {
	for _, r := range answer.Results {
		if r.Present {
			r.Key += "=" + string(r.Value)
		}
		all = append(all, r.Key)
	}
	return all
}

func expectFacts(t *testing.T, answer *client.Answer, want ...string) {
	t.Helper()
	if got := facts(answer); !slices.Equal(got, want) {
		t.Errorf("got %.60q, want %.60q", got, want)
	}
}

func expectRefusal(t *testing.T, response httpReply, body []byte, status int, reason string) {
	t.Helper()
	var refusal struct{ Error string }
	if json.Unmarshal(body, &refusal) != nil || response.StatusCode != status || !strings.Contains(refusal.Error, reason) {
		t.Errorf("got %d %.200s, want %d and %q", response.StatusCode, body, status, reason)
	}
	h := response.Header
	if h.Get("Content-Type") != "application/json" || h.Get("Access-Control-Allow-Origin") != "*" ||
		(h.Get("Retry-After") != "") != (status == http.StatusServiceUnavailable) {
		t.Errorf("the refusal %q has the headers %v", reason, h)
	}
}

func TestBodyVerifiesAfterEverythingHasStopped(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	s.Put("MMM", "104.20")
	_, body := fetch(t, http.MethodGet, s.HTTPURL+"/v1/get?key=NOSUCH&key=MMM")
	s.StopHTTP()
	s.Follower.Stop()
	s.Leader.Stop()
	s.StopBroker()

	expectFacts(t, s.Verify(body), "NOSUCH", "MMM=104.20")
	if _, err := client.Verify(s.Trust, []byte(strings.Replace(string(body), "104.20", "904.20", 1))); err == nil {
		t.Error("an altered body verifies")
	}
}

func TestOddKeysSurviveTheURL(t *testing.T) {
	for _, order := range []string{"plain", "hashed"} {
		s := rig.StartSite(t, publisher.InitConfig{KeyOrder: order}, rig.NoIdleEpochs)
		keys := []string{"BRK/A", "M&M", "ABR^D", "a b+c", "50%;#?=", "../..", "日本", "\xff\x00\n", strings.Repeat("k", 1024), "M&M"}
		var pairs, want []string
		for _, key := range keys {
			pairs, want = append(pairs, key, key+"!"), append(want, key+"="+key+"!")
		}
		s.Put(pairs...)
		expectFacts(t, readReceipt(s, "/v1/get?"+url.Values{"key": keys}.Encode()), want...)
		expectFacts(t, readReceipt(s, "/v1/get?key=BRK/A&key=ABR^D"), want[0], want[2])
	}
}

func TestScanPagesCoverTheRange(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	expectFacts(t, readReceipt(s, "/v1/scan"))
	var pairs, all []string
	for i := range 1100 {
		key := fmt.Sprintf("k%04d", i)
		pairs, all = append(pairs, key, "v"), append(all, key+"=v")
	}
	s.Put(pairs...)

	for query, want := range map[string]struct {
		facts []string
		next  string
	}{
		"":                            {all[:1000], "k1000"},
		"whole=1":                     {all, ""},
		"from=k1000":                  {all[1000:], ""},
		"prefix=k001":                 {all[10:20], ""},
		"prefix=k001&limit=10":        {all[10:20], ""},
		"prefix=k001&limit=9":         {all[10:19], "k0019"},
		"from=k0005x&to=k009&limit=1": {all[6:7], "k0007"},
		"to=k0002":                    {all[:2], ""},
		"from=k9&to=k0&limit=1":       {nil, ""},
		"prefix=z":                    {nil, ""},
	} {
		answer := readReceipt(s, "/v1/scan?"+query)
		expectFacts(t, answer, want.facts...)
		if answer.Receipt.Next != want.next {
			t.Errorf("%s continues at %q, want %q", query, answer.Receipt.Next, want.next)
		}
	}
}

func TestBadRequestsAreExplained(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{KeyOrder: "hashed"}, rig.NoIdleEpochs)
	for path, reason := range map[string]string{
		"get":                                    "at least one key",
		"get?key=":                               "1 to 1,024 bytes",
		"get?key=" + strings.Repeat("k", 1025):   "1 to 1,024 bytes",
		"get?" + strings.Repeat("key=k&", 1001):  "the limit is 1,000",
		"get?key=M&M":                            `unknown parameter "M"`,
		"get?key=50%":                            "percent-encode",
		"get?key=A&seen=7":                       "TERM.EPOCH",
		"scan?prefix=A":                          "orders keys by their hashes",
		"scan?prefix=A&to=B":                     "either prefix",
		"scan?from=A&from=B":                     "more than once",
		"scan?limit=1001":                        "1 to 1,000",
		"scan?whole=yes":                         "whole must be 1",
		"scan?whole=1&limit=5":                   "either limit or whole",
		"changes?key=A":                          "give proven",
		"changes?proven=1.0":                     "keys or a range",
		"changes?key=A&proven=1":                 "TERM.EPOCH",
		"changes?key=A&proven=1.5&last=1.4":      "not before it",
		"changes?key=A&proven=1.5&last=2.6":      "in the term of proven",
		"changes?key=A&proven=1.5&every_epoch=0": "every_epoch must be 1",
		"changes?prefix=A&proven=1.0":            "orders keys by their hashes",
		"watch":                                  "keys or a range",
		"watch?key=A&prefix=B":                   "either keys or a range",
		"watch?prefix=":                          "orders keys by their hashes",
	} {
		response, body := fetch(t, http.MethodGet, s.HTTPURL+"/v1/"+path)
		expectRefusal(t, response, body, http.StatusBadRequest, reason)
	}
	response, body := fetch(t, http.MethodGet, s.HTTPURL+"/v1/put")
	expectRefusal(t, response, body, http.StatusNotFound, "/v1/get")
	response, body = fetch(t, http.MethodPost, s.HTTPURL+"/v1/get?key=A")
	expectRefusal(t, response, body, http.StatusMethodNotAllowed, "GET")
	if response = openURL(t, http.MethodGet, s.HTTPURL+"/v1/get?key="+strings.Repeat("k", 70<<10)); response.StatusCode != http.StatusRequestHeaderFieldsTooLarge {
		t.Errorf("a URL of 70 KiB gives %d", response.StatusCode)
	}
}

func TestMirrorServesAnswersToAnyOriginButNoPage(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	bare, _ := rig.ServeHTTP(t, deploy.Site{Mirror: s.Follower.Mirror}, "127.0.0.1:0")
	for request, want := range map[string]int{
		"GET /": 404, "GET /trust.json": 404, "GET /vouch.js": 404,
		"GET /v1/get?key=A": 200, "HEAD /v1/watch?key=A": 200, "HEAD /v1/changes?key=A&proven=1.0": 200, "OPTIONS /v1/get": 204,
	} {
		method, path, _ := strings.Cut(request, " ")
		response, _ := fetch(t, method, bare+path)
		if shared := response.Header.Get("Access-Control-Allow-Origin") == "*"; response.StatusCode != want || shared != (want != 404) {
			t.Errorf("%s: %d %v", request, response.StatusCode, response.Header)
		}
	}
}

func TestMirrorWithoutAnEpochIsUnavailable(t *testing.T) {
	t.Parallel() // it mostly waits
	site, _ := rig.ServeHTTP(t, deploy.Site{Mirror: rig.New(t).StartMirror(mirror.Config{}).Mirror}, "127.0.0.1:0")
	response, body := fetch(t, http.MethodGet, site+"/v1/watch?key=A")
	expectRefusal(t, response, body, http.StatusServiceUnavailable, "no epoch")
}

func TestMirrorThatStaysBehindWaitsAndThenAnswers(t *testing.T) {
	t.Parallel() // it mostly waits
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	s.Put("A", "1")
	began := time.Now()
	expectFacts(t, readReceipt(s, "/v1/get?key=A&seen=99.99"), "A=1")
	if waited := time.Since(began); waited < 2*time.Second {
		t.Errorf("it waited only %v", waited)
	}
}

type stream struct{ *bufio.Reader }

func openStream(s *rig.Site, path string) stream {
	s.T.Helper()
	response := openURL(s.T, http.MethodGet, s.HTTPURL+path)
	if kind := response.Header.Get("Content-Type"); kind != "text/event-stream" {
		s.T.Fatalf("the stream is %d, %s", response.StatusCode, kind)
	}
	return stream{bufio.NewReader(response.Body)}
}

func (s stream) next(t *testing.T) (event string, data []byte) {
	t.Helper()
	for {
		line, err := s.ReadString('\n')
		rig.Must(t, err)
		switch field, value, _ := strings.Cut(line, ": "); field {
		case "event":
			event = strings.TrimSpace(value)
		case "data":
			data = []byte(value)
		case "\n":
			if data != nil {
				return event, data
			}
		}
	}
}

func TestWatchSendsAReceiptForEachEpoch(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	keys, prefix := openStream(s, "/v1/watch?key=A1"), openStream(s, "/v1/watch?prefix=A&limit=2")
	expect := func(from stream, want ...string) {
		t.Helper()
		_, data := from.next(t)
		expectFacts(t, s.Verify(data), want...)
	}
	expect(keys, "A1")
	expect(prefix)

	s.Put("A1", "two\n\nlines", "A2", "2", "A3", "3")
	expect(keys, "A1=two\n\nlines")
	expect(prefix, "A1=two\n\nlines", "A2=2")

	_, err := s.Writer.Delete(t.Context(), "A1")
	rig.Must(t, err)
	expect(keys, "A1")
	expect(prefix, "A2=2", "A3=3")
}

func TestWatchProvesSilence(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, time.Second)
	s.Put("A", "1")
	events := openStream(s, "/v1/watch?key=A")
	var last uint64
	for range 3 {
		_, data := events.next(t)
		answer := s.Verify(data)
		expectFacts(t, answer, "A=1")
		if answer.Results[0].Epoch <= last {
			t.Errorf("epoch %d follows epoch %d", answer.Results[0].Epoch, last)
		}
		last = answer.Results[0].Epoch
	}
}

func TestStoppingEndsOpenStreamsCleanly(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	events := openStream(s, "/v1/watch?key=A")
	events.next(t)
	began := time.Now()
	s.StopHTTP()
	if rest, err := io.ReadAll(events); err != nil || len(rest) > 0 {
		t.Errorf("the stream ends with %q, %v", rest, err)
	}
	// Left alone, the stream would next stir at its heartbeat, after 10 s.
	if took := time.Since(began); took > 8*time.Second {
		t.Errorf("stopping took %v", took)
	}
}
