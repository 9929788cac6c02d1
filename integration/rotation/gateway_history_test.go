package rotation

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func TestTheGatewayGivesReceiptsOfEachGenerationsPast(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	s := newSite(t, publisher.InitConfig{}, 0)
	s.Publisher(publisher.Config{ValidFor: 3 * time.Second})
	gateway := s.Mirror(mirror.Config{History: mirror.AllHistory, HistoryDir: t.TempDir()}).Gateway()
	c := s.Client(client.Config{})
	record := func(value string) uint64 {
		epoch := put(t, c, "AAPL", value).Epoch
		_, err := c.At(events.AtEpoch(epoch)).Get(t.Context(), "AAPL")
		rig.Must(t, err)
		return epoch
	}
	first := record("1")
	s.rotate(publisher.RotationConfig{})
	second := record("2")

	for query, want := range map[string]string{
		fmt.Sprint("generation=1&at_epoch=", first): "1",
		fmt.Sprint("at_epoch=", second):             "2",
		fmt.Sprint("at_epoch=", first):              "",
		fmt.Sprint("generation=3&at_epoch=", first): "",
	} {
		response := httptest.NewRecorder()
		gateway.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/v1/get?key=AAPL&"+query, nil))
		if want == "" && response.Code == http.StatusGone {
			continue
		}
		// This is the first root file, so the receipt must bring the later delegation.
		answer, err := client.Verify(s.Trust, response.Body.Bytes())
		if err != nil || string(answer.Results[0].Value) != want {
			t.Errorf("%s gave %v: %.200s", query, err, response.Body)
		}
	}
}
