package browser

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func TestMain(m *testing.M) {
	rig.ExitIfShort()
	goleak.VerifyTestMain(m)
}

const desktop, phone = 1200, 360

// TestBoard shares one browser among its cases, as starting one is the slowest step.
func TestBoard(t *testing.T) {
	t.Parallel()
	browser := launch(t)
	for name, test := range map[string]func(*testing.T, tab){
		"follows, proves, rejects and expires":     followsProvesRejectsAndExpires,
		"lists an empty and a large dictionary":    listsEmptyAndLargeDictionaries,
		"follows a prefix and a range":             followsAPrefixAndARange,
		"stays live under a market":                staysLiveUnderAMarket,
		"charts a history and looks back":          chartsAHistoryAndLooksBack,
		"follows a rotation":                       followsARotation,
		"keeps a phone's choice of hashed keys":    keepsAPhonesChoiceOfHashedKeys,
		"takes only answers from other origins":    takesOnlyAnswersFromOtherOrigins,
		"says that an insecure origin cannot work": explainsAnInsecureOrigin,
	} {
		t.Run(name, func(t *testing.T) { test(t, tab{t, browser}) })
	}
}

func followsProvesRejectsAndExpires(t *testing.T, b tab) {
	const markup = `<img src=x onerror="document.title='run'">`
	s := rig.StartSite(t, publisher.InitConfig{}, 3*time.Second)
	s.Put("M&M", `{"symbol":"M&M","name":"Mahindra","price":"104.20","change":"+0.10"}`, "XSS", markup, "Z"+markup, "key")
	b.visit(s.HTTPURL, desktop)
	b.await(".row", "M&M", "Mahindra", "104.20", "Verified")

	s.Put("M&M", `{"symbol":"M&M","name":"Mahindra","price":"105.75","change":"+1.65"}`)
	b.await(".row", "105.75", "+1.65", "Verified")
	b.await("#inspector", "Proven present", "105.75", "Proof age", "Proof size", " ms", "Level 1 group", "Signed root")

	b.await(".row", "XSS", markup)
	b.await(".row .key", markup)
	b.search("XSS")
	b.await("#fields", markup)
	b.holds(`!document.querySelector('main img') && document.title !== 'run'`)

	b.search("NOSUCH")
	b.await("#inspector", "NOSUCH", "Verified", "Proven absent", "Nothing lies between M&M and XSS")
	if r := s.Verify(b.download()).Results; len(r) != 1 || r[0].Key != "NOSUCH" || r[0].Present {
		t.Errorf("the receipt proves %v", r)
	}

	b.click("#tamper")
	b.await("#banner", "Answer rejected", "does not lead to the signed root")
	b.await(".row", "105.75", "Rejected")
	b.await("#proof-badge", "Rejected")
	b.holds(`!/905\.75|Verified/.test(document.body.innerText)`)
	b.click("#tamper")
	b.await(".row", "105.75", "Verified")

	s.Leader.Stop()
	b.await("#banner", "Expired")
	b.await(".row", "105.75", "Expired")
	b.await("#proof-badge", "Expired")
}

func listsEmptyAndLargeDictionaries(t *testing.T, b tab) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	b.visit(s.HTTPURL, desktop)
	b.await("#extent", "Proven empty")

	pairs := []string{"\x01", "\xff\xfe", "A", ""}
	for i := range 2000 {
		pairs = append(pairs, fmt.Sprintf("K%04d", i), fmt.Sprint("value ", i))
	}
	s.Put(pairs...)
	b.await("#extent", "first keys")
	b.await(".row", `\u0001`, "0xfffe")
	b.await(".row", "A", "(empty)")
	b.holds(`document.querySelectorAll('.row').length === 10`)
	b.search("k199")
	b.await("#nearby", "K1990")
	b.click("#nearby button")
	b.await("#inspector", "Proven present", "value 1990")

	s.StopHTTP()
	b.await("#banner", "Verified", "Reconnecting to the mirror") // closed the stream, and then cannot be reached
	s.Put("A", "written meanwhile")
	rig.ServeHTTP(t, deploy.Site{Mirror: s.Follower.Mirror, Trust: s.Trust}, strings.TrimPrefix(s.HTTPURL, "http://"))
	b.await(".row", "written meanwhile", "Verified")
}

func followsAPrefixAndARange(t *testing.T, b tab) {
	s := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	s.Put("A", "1", "MA", "2", "N", "3", "P", "4")
	b.visit(s.HTTPURL, desktop)
	list := func(text string) { b.submit("#range input", text) }
	const keys = `[...document.querySelectorAll('.row .key')].map((key) => key.innerText).join()`

	list("X")
	b.await("#extent", "range is proven empty")
	s.Put("XOM", "99.98", "Y", "outside")
	b.await(".row", "XOM", "99.98", "Verified")
	b.await("#cost", "1 change verified")

	list("M..P")
	b.await(".row", "MA")
	b.holds(keys + ` === 'MA,N'`)
	_, err := s.Writer.Delete(t.Context(), "MA")
	rig.Must(t, err)
	s.Put("O", "5", "P", "6")
	b.await("#cost", "2 changes verified")
	b.holds(keys + ` === 'N,O'`)

	b.click("#reset")
	b.await("#extent", "the dictionary has no other key")
}

func keepsAPhonesChoiceOfHashedKeys(t *testing.T, b tab) {
	s := rig.StartSite(t, publisher.InitConfig{KeyOrder: "hashed", Representatives: "two-universal"}, rig.NoIdleEpochs)
	long := strings.Repeat("wide", 100)
	s.Put("BRK/A", long)
	b.visit(s.HTTPURL, phone)
	b.await("#extent", "cannot be listed")
	const fitsTheScreen = `document.documentElement.scrollWidth <= innerWidth`
	for _, key := range []string{"BRK/A", "ABR^D"} {
		b.search(key)
		b.await("#inspector", key, "Proven")
		b.holds(fitsTheScreen)
		b.click("#follow")
		b.click("#close")
	}
	b.visit(s.HTTPURL, phone)
	b.await(".row", "BRK/A", "widewide", "Verified")
	b.await(".row", "ABR^D", "absent", "Verified")
	b.holds(fitsTheScreen)
}

// The first mirror listed serves a dictionary of its own making, with a page and a
// trust file to match, and the URL points at them.
func takesOnlyAnswersFromOtherOrigins(t *testing.T, b tab) {
	honest, impostor := rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs), rig.StartSite(t, publisher.InitConfig{}, rig.NoIdleEpochs)
	honest.Put("MMM", "104.20")
	impostor.Put("MMM", "1.00")

	folder, mirrors := filepath.Join(rig.Root(), "client", "web"), impostor.HTTPURL+" "+honest.HTTPURL
	page := strings.NewReplacer( // as docs/web.md does it
		`connect-src 'self'`, `connect-src 'self' `+mirrors,
		`"vouch-mirrors" content=""`, `"vouch-mirrors" content="`+mirrors+`"`,
	).Replace(string(rig.ReadFile(t, folder, "index.html")))
	files := http.NewServeMux()
	files.Handle("/", http.FileServer(http.Dir(folder)))
	files.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte(page)) })
	files.HandleFunc("/trust.json", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(honest.Trust) })
	static := httptest.NewServer(http.StripPrefix("/quotes", files))
	t.Cleanup(static.Close)

	b.visit(static.URL+"/quotes/?trust="+impostor.HTTPURL+"/trust.json&mirror="+impostor.HTTPURL, desktop)
	b.await(".row", "MMM", "104.20", "Verified")
	b.await("#origin", "mirror at "+strings.TrimPrefix(honest.HTTPURL, "http://"))
	b.holds(`performance.getEntriesByType('resource').every(({name}) => name.startsWith(location.origin + '/') || name.includes('/v1/'))`)
}

func explainsAnInsecureOrigin(t *testing.T, b tab) {
	site, _ := rig.ServeHTTP(t, deploy.Site{Trust: rig.Init(t, publisher.InitConfig{}).Trust}, "127.0.0.1:0")
	b.visit(strings.Replace(site, "127.0.0.1", insecureHost, 1), desktop)
	b.await("#notice", "cannot verify", "HTTPS")
	b.holds(`!document.querySelector('main').checkVisibility()`)
}
