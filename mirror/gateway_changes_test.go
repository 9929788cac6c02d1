package mirror_test

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// A changeReader verifies the stream of /v1/changes, for keys that are absent at first.
type changeReader struct {
	site   *rig.Site
	query  string
	chain  *changes.Chain
	stream stream
	proofs int
}

func newChangeReader(s *rig.Site, query string, q proof.Question) *changeReader {
	first := readReceipt(s, "/v1/get?key=any").Receipt.Basis
	r := &changeReader{site: s, query: query, chain: changes.NewChain(q, first, map[string]changes.State{})}
	r.connect()
	return r
}

func (r *changeReader) connect() {
	proven, last := r.chain.Proven(), r.chain.Last()
	r.stream = openStream(r.site, fmt.Sprintf("/v1/changes?%s&proven=%d.%d&last=%d.%d", r.query, proven.Term, proven.Epoch, last.Term, last.Epoch))
}

func (r *changeReader) step(t *testing.T) changes.Step {
	t.Helper()
	event, data := r.stream.next(t)
	if event != "" {
		t.Fatalf("the stream sends %s: %s", event, data)
	}
	page, err := base64.StdEncoding.DecodeString(string(data))
	rig.Must(t, err)
	opened, err := changes.OpenProof(r.site.Signer.Dictionary, page)
	rig.Must(t, err)
	step, err := r.chain.Add(opened)
	rig.Must(t, err)
	r.proofs++
	return step
}

// expect reads up to the next changes, and compares their values. A deletion has the value "".
func (r *changeReader) expect(t *testing.T, want ...string) {
	t.Helper()
	var got []string
	for got == nil {
		for _, change := range r.step(t).Changes {
			got = append(got, change.Value)
		}
	}
	slices.Sort(got)
	if !slices.Equal(got, want) {
		t.Fatalf("the values are %.40q, want %.40q", got, want)
	}
}

func TestChangesFollowKeysInBothOrders(t *testing.T) {
	for _, order := range []string{"plain", "hashed"} {
		s := rig.StartSite(t, publisher.InitConfig{KeyOrder: order}, rig.NoIdleEpochs)
		positions := []string{s.Signer.Params.Position("M&M"), s.Signer.Params.Position("A")}
		slices.Sort(positions)
		r := newChangeReader(s, "key=M%26M&key=A&key=M%26M", proof.Question{Keys: positions})
		s.Put("other", "0")
		s.Put("A", "1", "M&M", "2", "other", "3")
		r.expect(t, "1", "2")
		_, err := s.Writer.Delete(t.Context(), "A")
		rig.Must(t, err)
		r.expect(t, "")
	}
}

func TestChangesFollowAPrefixAndARange(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	prefix := newChangeReader(s, "prefix=B", proof.Prefix("B"))
	bounded := newChangeReader(s, "from=BB&to=D", proof.Question{From: "BB", To: "D"})
	s.Put("A", "1", "B", "2", "BB", "3", "C", "4", "D", "5")
	prefix.expect(t, "2", "3")
	bounded.expect(t, "3", "4")
}

func TestSpansProveSilence(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, 2*time.Second)
	r := newChangeReader(s, "key=A", proof.Question{Keys: []string{"A"}})
	for range 3 {
		s.Put("other", "1")
		if step := r.step(t); !step.Renewed || len(step.Changes) > 0 {
			t.Fatalf("a proof of silence gives %+v", step)
		}
	}
}

func TestOnlyAReaderOfEveryEpochGetsThoseThatLeaveItsKeysAlone(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	s.Put("other", "0")
	q := proof.Question{Keys: []string{"A"}}
	usual, every := newChangeReader(s, "key=A", q), newChangeReader(s, "key=A&every_epoch=1", q)
	s.Put("other", "1")
	s.Put("other", "2")
	last := s.Put("A", "3")
	usual.expect(t, "3")
	every.expect(t, "3")
	if usual.proofs != 1 || every.proofs != 3 || every.chain.Proven().Epoch != last.Epoch {
		t.Errorf("the readers got %d and %d proofs, and the second is proven up to %v", usual.proofs, every.proofs, every.chain.Proven().Stamp)
	}
}

func TestChangesResumeWithNothingLostOrRepeated(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	s.Put("other", "0")
	r := newChangeReader(s, "key=A", proof.Question{Keys: []string{"A"}})
	s.Put("other", "1")
	for _, value := range []string{"1", "2", "3"} {
		s.Put("A", value)
	}
	for _, value := range []string{"1", "2", "3"} {
		r.expect(t, value)
		r.connect()
	}
	if r.proofs != 3 {
		t.Errorf("three changes took %d proofs", r.proofs)
	}
}

func TestAnEpochLargerThanTheStreamsBudgetArrivesWhole(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	r := newChangeReader(s, "prefix=", proof.Question{})
	s.Put("A", largest, "B", largest, "C", largest)
	r.expect(t, largest, largest, largest)
	if r.proofs < 2 {
		t.Error("the epoch came in one page, so the stream did not have to go on")
	}
}

func TestAStreamFromAnEpochThatIsNotHeldIsRefused(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	s.Put("A", "1")
	refused := openStream(s, "/v1/changes?key=A&proven=0.7")
	event, data := refused.next(t)
	if event != "refused" || !strings.Contains(string(data), "does not hold") || strings.Contains(string(data), "busy") {
		t.Errorf("the stream sends %q: %s", event, data)
	}
	if rest, err := io.ReadAll(refused); err != nil || len(rest) > 0 {
		t.Errorf("the stream goes on with %q, %v", rest, err)
	}
}

func TestAStalledReaderOfChangesHoldsUpNoOther(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	r := newChangeReader(s, "key=A", proof.Question{Keys: []string{"A"}})
	ctx, leave := context.WithCancel(t.Context())
	var reader sync.WaitGroup
	defer reader.Wait()
	defer leave()
	stalled := make(chan struct{})
	slow := &stallingAtData{stalledReader{httptest.NewRecorder(), ctx, sync.OnceFunc(func() { close(stalled) })}}
	request := httptest.NewRequestWithContext(ctx, http.MethodGet, changesPath(r.chain.Proven().Stamp), nil)
	reader.Go(func() { s.Follower.Gateway().ServeHTTP(slow, request) })
	for i := range 3 {
		value := fmt.Sprint(i, largest[1:])
		s.Put("A", value)
		<-stalled
		r.expect(t, value)
	}
}

func changesPath(proven events.Stamp) string {
	return fmt.Sprintf("/v1/changes?key=A&proven=%d.%d", proven.Term, proven.Epoch)
}

// A stallingAtData takes a stream's opening comment, and nothing from its first event on.
type stallingAtData struct{ stalledReader }

func (r *stallingAtData) Write(data []byte) (int, error) {
	if string(data) == "data: " {
		return r.stalledReader.Write(data)
	}
	return len(data), nil
}

// A leavingReader goes away as soon as the gateway waits for changes.
type leavingReader struct {
	context.Context
	leave context.CancelFunc
}

func (r leavingReader) Done() <-chan struct{} {
	r.leave()
	return r.Context.Done()
}

func TestReadersThatComeAndGoCannotFillTheMirror(t *testing.T) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	s.Put("A", "1")
	path := changesPath(readReceipt(s, "/v1/get?key=A").Receipt.Basis.Stamp)
	gateway := s.Follower.Gateway()
	const placesInTheMirror = 16 << 10
	for range placesInTheMirror {
		ctx, leave := context.WithCancel(t.Context())
		response := httptest.NewRecorder()
		gateway.ServeHTTP(response, httptest.NewRequestWithContext(leavingReader{ctx, leave}, http.MethodGet, path, nil))
		leave()
		if strings.Contains(response.Body.String(), `too many streams were opened lately","busy":true`) {
			return
		}
	}
	t.Error("the gateway never said that it was busy")
}
