package browser

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

var screenshot = flag.String("screenshot", "", "save a PNG of the board under the market to this file")

const (
	symbols        = 12_000
	ticksPerSecond = 1000
	// The first symbols, which the board lists, get a fifth of the ticks.
	listedSymbols = 10
)

func symbol(i int) string { return fmt.Sprintf("S%05d", i) }

func quote(i, tick int) string {
	return fmt.Sprintf(`{"name":"Company %d","price":"%d.%02d","change":"%+d"}`, i, 100+tick/100, tick%100, tick%7-3)
}

// runMarket writes ticks on a schedule until ctx ends. It returns how many it wrote, and how many
// changes they made to the listed symbols.
func runMarket(ctx context.Context, s *rig.Site) (ticks, listedChanges int, err error) {
	random := rand.New(rand.NewPCG(*seed, 0))
	began := time.Now()
	for ctx.Err() == nil && err == nil {
		time.Sleep(time.Second / ticksPerSecond)
		var write client.Write
		listed := make(map[int]bool)
		for due := int(time.Since(began).Seconds() * ticksPerSecond); ticks < due; {
			ticks++
			i := listedSymbols + random.IntN(symbols-listedSymbols)
			if ticks%5 == 0 {
				i = random.IntN(listedSymbols)
				listed[i] = true
			}
			write.Changes = append(write.Changes, client.Change{Key: symbol(i), Value: []byte(quote(i, ticks))})
		}
		if len(write.Changes) == 0 {
			continue
		}
		listedChanges += len(listed)
		_, err = s.Writer.Write(context.WithoutCancel(ctx), write)
	}
	return ticks, listedChanges, err
}

// countPaints notes the most batches of changes to the list between two frames, and each state of the banner.
const countPaints = `
	window.watched = { frames: 0, paints: 0, mostPerFrame: 0, states: new Set() };
	let sinceFrame = 0;
	new MutationObserver(() => {
		watched.paints++;
		watched.mostPerFrame = Math.max(watched.mostPerFrame, ++sinceFrame);
	}).observe(document.querySelector('#overview'), { subtree: true, childList: true, characterData: true, attributes: true });
	requestAnimationFrame(function frame() {
		sinceFrame = 0;
		watched.frames++;
		watched.states.add(document.querySelector('#banner').dataset.state);
		requestAnimationFrame(frame);
	});`

func staysLiveUnderAMarket(t *testing.T, b tab) {
	rig.Slow(t)
	s := rig.StartSite(t, publisher.InitConfig{}, 30*time.Second)
	var opening []string
	for i := range symbols {
		opening = append(opening, symbol(i), quote(i, 0))
	}
	s.Put(opening...)
	b.visit(s.HTTPURL, desktop)
	b.await(".row", symbol(0), "100.00", "Verified")
	run(b, chromedp.Evaluate[any](countPaints))

	ctx, stop := context.WithCancel(t.Context())
	var ticks, listedChanges int
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		ticks, listedChanges, err = runMarket(ctx, s)
	}()
	t.Cleanup(func() { <-done })

	// The board must show ticks from ten seconds into the market, while it runs, and a span must have renewed it.
	const livePrice = `Number(document.querySelector('.row .value').innerText) > 200`
	rig.Eventually(t, func() error {
		if !run(b, chromedp.Evaluate[bool](livePrice+` && document.querySelector('#validity').value > 2 / 3`)) {
			return fmt.Errorf("the board shows %s", run(b, chromedp.Evaluate[string](`document.querySelector('#overview').innerText`)))
		}
		return nil
	})
	if *screenshot != "" {
		rig.Must(t, os.WriteFile(*screenshot, run(b, chromedp.CaptureScreenshot()), 0o644))
	}
	stop()
	<-done
	rig.Must(t, err)

	b.await("#cost", fmt.Sprintf("%s changes verified", run(b, chromedp.Evaluate[string](fmt.Sprintf(`(%d).toLocaleString('en')`, listedChanges)))))
	b.holds(`[...watched.states].join() === 'verified' && watched.mostPerFrame === 1`)
	t.Logf("%d ticks, %d changes to the list, %s", ticks, listedChanges, run(b, chromedp.Evaluate[string](`watched.paints + ' paints in ' + watched.frames + ' frames'`)))
}
