package mirror_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

var largest = strings.Repeat("x", 256<<10)

func TestLargeAnswersArePagedOrRefused(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	var pairs, keys []string
	for i := range 17 {
		key := fmt.Sprintf("k%02d", i)
		pairs, keys = append(pairs, key, largest), append(keys, "key="+key)
	}
	events := openStream(s, "/v1/watch?"+strings.Join(keys, "&"))
	events.next(t)
	s.Put(pairs...)
	if event, data := events.next(t); event != "refused" || !strings.Contains(string(data), "4 MiB") {
		t.Errorf("a stream that outgrew the limit sends %q: %.100s", event, data)
	}

	if r := readReceipt(s, "/v1/get?"+strings.Join(keys[:5], "&")).Receipt; len(r.Facts) != 5 || len(r.Pages) != 2 {
		t.Errorf("five values came as %d in %d pages", len(r.Facts), len(r.Pages))
	}
	if r := readReceipt(s, "/v1/scan?limit=10").Receipt; len(r.Facts) != 3 || r.Next != "k03" {
		t.Errorf("a page of 1 MiB has %d values, and continues at %q", len(r.Facts), r.Next)
	}
	for _, path := range []string{"get?" + strings.Join(keys, "&"), "get?" + strings.Repeat("key=k00&", 1000), "scan?whole=1"} {
		response, body := fetch(t, http.MethodGet, s.HTTPURL+"/v1/"+path)
		expectRefusal(t, response, body, http.StatusUnprocessableEntity, "4 MiB")
	}
}

// A stalledReader takes nothing until its context ends.
type stalledReader struct {
	*httptest.ResponseRecorder
	ctx     context.Context
	stalled func()
}

func (r stalledReader) Write([]byte) (int, error) {
	r.stalled()
	<-r.ctx.Done()
	return 0, r.ctx.Err()
}

func TestFullGatewayIsBusyUntilReadersLeave(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	s.Put("small", "1", "large", largest)
	for _, c := range []struct {
		path, reason string
		readers      int
	}{
		{"/v1/get?key=small", "256 requests", 256},
		{"/v1/watch?key=small", "1,024 streams", 1024},
		{"/v1/changes?key=small&proven=1.0", "1,024 streams", 1024},
		{"/v1/get?" + strings.Repeat("key=large&", 14), "64 MiB", 16},
	} {
		gateway := s.Follower.Gateway()
		ctx, leave := context.WithCancel(t.Context())
		var readers sync.WaitGroup
		for range c.readers {
			stalled := make(chan struct{})
			reader := stalledReader{httptest.NewRecorder(), ctx, sync.OnceFunc(func() { close(stalled) })}
			readers.Go(func() { gateway.ServeHTTP(reader, httptest.NewRequestWithContext(ctx, http.MethodGet, c.path, nil)) })
			<-stalled
			if reader.Code != http.StatusOK {
				t.Errorf("a reader within the limit of %s got %d", c.reason, reader.Code)
			}
		}
		ask := func() *httptest.ResponseRecorder {
			reply := httptest.NewRecorder()
			gateway.ServeHTTP(reply, httptest.NewRequest(http.MethodHead, c.path, nil)) // HEAD ends a stream
			return reply
		}
		full := ask()
		expectRefusal(t, httpReply{StatusCode: full.Code, Header: full.Header()}, full.Body.Bytes(), http.StatusServiceUnavailable, c.reason)
		if _, err := s.Writer.Get(ctx, "small"); err != nil {
			t.Errorf("a full gateway holds up NATS clients: %v", err)
		}
		leave()
		readers.Wait()
		if reply := ask(); reply.Code != http.StatusOK {
			t.Errorf("after the readers left: %d %s", reply.Code, reply.Body)
		}
	}
}
