package browser

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/vouch/vouch/internal/rig"
)

// insecureHost leads to loopback, but Chromium does not count it as a secure origin.
const insecureHost = "board.test"

// launch starts Chromium with one tab.
func launch(t *testing.T) context.Context {
	path, err := exec.LookPath("chromium")
	if err != nil && os.Getenv("VOUCH_TEST_ALL") == "1" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip(err)
	}
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(path),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("host-resolver-rules", "MAP "+insecureHost+" 127.0.0.1"),
	}
	for _, flag := range strings.Fields(`headless disable-gpu disable-quic no-first-run no-proxy-server
		disable-background-networking disable-component-update disable-sync`) {
		options = append(options, chromedp.Flag(flag, true))
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)
	rig.Must(t, chromedp.Do(ctx, chromedp.Navigate("about:blank")))
	return ctx
}

// A tab is the browser as one test uses it.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func run[T any](b tab, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, rig.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	rig.Must(b.t, err)
	return result
}

func (b tab) visit(url string, width int64) {
	b.t.Helper()
	run(b, chromedp.Steps(chromedp.EmulateViewport(width, 900), chromedp.Navigate(url)))
	b.t.Cleanup(func() { run(b, chromedp.Navigate("about:blank")) }) // which ends its streams
}

func (b tab) click(selector string) {
	b.t.Helper()
	b.await(selector, "")
	run(b, chromedp.Evaluate[any](`document.querySelector(`+strconv.Quote(selector)+`).click()`))
}

func (b tab) search(key string) {
	b.t.Helper()
	b.submit("#query", key)
}

// submit types text into a field, in place of what it holds, and presses Enter.
func (b tab) submit(selector, text string) {
	b.t.Helper()
	b.await(selector, "")
	run(b, chromedp.Evaluate[any](`document.querySelector(`+strconv.Quote(selector)+`).value = ''`))
	run(b, chromedp.SendKeys(chromedp.CSS(selector), text+"\r"))
}

// await waits until a visible element holds all the texts at once.
func (b tab) await(selector string, texts ...string) {
	b.t.Helper()
	rig.Eventually(b.t, func() error {
		shown := run(b, chromedp.Evaluate[[]string](`[...document.querySelectorAll(`+strconv.Quote(selector)+`)]
			.filter((node) => node.checkVisibility()).map((node) => node.innerText)`))
		for _, text := range shown {
			all := true
			for _, want := range texts {
				all = all && strings.Contains(text, want)
			}
			if all {
				return nil
			}
		}
		return fmt.Errorf("%s shows %q, not %q", selector, shown, texts)
	})
}

// holds fails the test unless the expression is true now.
func (b tab) holds(expression string) {
	b.t.Helper()
	if !run(b, chromedp.Evaluate[bool](expression)) {
		b.t.Errorf("%s is false on this page:\n%s", expression, run(b, chromedp.Evaluate[string](`document.body.innerText`)))
	}
}

// download presses the button for the present receipt, and returns the file without saving it.
func (b tab) download() []byte { return b.downloadFrom("#download") }

func (b tab) downloadFrom(button string) []byte {
	b.t.Helper()
	return []byte(run(b, chromedp.Evaluate[string](`new Promise((resolve) => {
		URL.createObjectURL = (blob) => resolve(blob.text());
		HTMLAnchorElement.prototype.click = () => {};
		document.querySelector(`+strconv.Quote(button)+`).click();
	})`, chromedp.EvalAwaitPromise)))
}
