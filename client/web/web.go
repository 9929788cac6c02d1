package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"strings"
	"time"

	"github.com/vouch/vouch/events"
)

//go:embed index.html vouch.js lib board
var files embed.FS

// policy is the content security policy of index.html, plus frame-ancestors, which
// only a header can set.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'; trusted-types 'none'; frame-ancestors 'none'"

// The host's own table of types may be wrong, and a browser runs no module of the wrong type.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".svg":  "image/svg+xml",
	".json": "application/json",
}

// Handler serves the quote board at /, the verifier at /vouch.js and /lib/, and the
// given trust file at /trust.json. The board expects a gateway at v1/ beside it. Whoever serves
// this decides what the reader believes, so an untrusted mirror must not serve it.
//
// Given a root file, it serves that at /root.json, and the newest generation's trust file at
// /trust.json. The board then follows rotations.
func Handler(trust []byte) http.Handler {
	given := map[string][]byte{"trust.json": trust}
	if root, err := events.ParseRoot(trust); err == nil {
		given = map[string][]byte{"trust.json": root.Newest().Dictionary.TrustFile(), "root.json": trust}
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /", func(w http.ResponseWriter, r *http.Request) {
		name := strings.TrimPrefix(r.URL.Path, "/")
		if name == "" {
			name = "index.html"
		}
		content, err := files.ReadFile(name)
		if file, ok := given[name]; ok {
			content = file
		} else if err != nil {
			http.NotFound(w, r)
			return
		}
		h := w.Header()
		if given["root.json"] != nil {
			h.Set("Vouch-Root", "root.json") // The board need not then try for a file that may be missing.
		}
		h.Set("Content-Type", contentTypes[path.Ext(name)])
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "no-referrer")
		// The next process on this port may serve another dictionary.
		h.Set("Cache-Control", "no-cache")
		h.Set("ETag", fmt.Sprintf(`"%.16x"`, sha256.Sum256(content)))
		http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
	})
	return mux
}
