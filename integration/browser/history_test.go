package browser

import (
	"fmt"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// lookBack enters a moment as the reader would pick it, in the browser's time zone.
func (b tab) lookBack(moment time.Time) {
	b.t.Helper()
	run(b, chromedp.Evaluate[any](fmt.Sprintf(`{
		const time = %d;
		document.querySelector('#moment input').value = new Date(time - new Date(time).getTimezoneOffset() * 60000).toISOString().slice(0, -1);
	}`, moment.UnixMilli())))
	b.click("#moment button")
}

func chartsAHistoryAndLooksBack(t *testing.T, b tab) {
	s := rig.StartSite(t, publisher.InitConfig{}, 4*time.Second)
	keeper := s.Mirror(mirror.Config{History: time.Hour, HistoryDir: t.TempDir()})
	url, _ := rig.ServeHTTP(t, deploy.Site{Mirror: keeper.Mirror, Trust: s.Trust}, "127.0.0.1:0")
	s.Put("MMM", `{"symbol":"MMM","price":"104.20"}`)
	second := s.Put("MMM", `{"symbol":"MMM","price":"99.5"}`)
	_, err := s.Writer.Delete(t.Context(), "MMM")
	rig.Must(t, err)
	s.Put("MMM", `{"symbol":"MMM","price":"101"}`)
	then, err := s.Writer.At(events.AtEpoch(second.Epoch)).Get(t.Context(), "MMM")
	rig.Must(t, err)

	b.visit(url, desktop)
	b.await("#history", "4 changes verified, and proven complete", "99.5 to 104.2")
	// The line breaks at the deletion, and steps from the highest value to the lowest before it.
	b.holds(`/^M[\d.]+ 8\.0H[\d.]+V112\.0H[\d.]+M[\d.]+ [\d.]+H360\.0$/.test(document.querySelector('#chart-line').getAttribute('d'))`)
	s.Put("MMM", `{"symbol":"MMM","price":"110"}`)
	b.await("#history", "5 changes verified", "99.5 to 110")

	b.lookBack(then.Issued)
	b.await("#history", "MMM was 99.5", fmt.Sprint("Proven of the past: epoch ", second.Epoch, " was in force"))
	b.await(".row", "110", "Verified")
	if r := s.Verify(b.downloadFrom("#moment-download")).Results[0]; !r.Past || r.Epoch != second.Epoch {
		t.Errorf("the receipt proves %+v", r)
	}
	b.lookBack(then.Until)
	b.await("#history", "Proven of the past", fmt.Sprint("epoch ", second.Epoch+1, " was"))
	b.lookBack(then.Issued.Add(-time.Hour))
	b.await("#moment-text", "lacks that moment")
	run(b, chromedp.Evaluate[any](`{
		const chart = document.querySelector('#chart');
		chart.dispatchEvent(new MouseEvent('click', { clientX: chart.getBoundingClientRect().left + 1 }));
	}`))
	b.await("#history", "MMM was ", "Proven of the past")

	b.click("#tamper")
	b.lookBack(then.Issued)
	b.await("#moment-text", "Rejected", "does not lead to the signed root")
	b.holds(`!document.querySelector('#moment-value').textContent`)

	b.visit(s.HTTPURL, desktop)
	b.await("#history-text", "no history")
}
