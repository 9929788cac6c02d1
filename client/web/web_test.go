package web

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// needNode returns the path of Node, or skips the test.
func needNode(t *testing.T) string {
	if testing.Short() {
		t.Skip("Node takes seconds, so -short leaves this test out")
	}
	node, err := exec.LookPath("node")
	if err != nil && os.Getenv("VOUCH_TEST_ALL") == "1" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip(err)
	}
	return node
}

// readScripts reads the files that Node will, as Go's test cache knows only those that this process reads.
func readScripts(t *testing.T) {
	for _, pattern := range []string{"test/*.js", "../../docs/vectors/*.json", "../../docs/vectors/*/*.json"} {
		names, _ := filepath.Glob(pattern)
		for _, name := range names {
			if _, err := os.ReadFile(name); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func TestJavaScriptAgreesWithEveryVector(t *testing.T) {
	node := needNode(t)
	readScripts(t)
	suites := must(filepath.Glob("test/*.test.js"))
	out, err := exec.CommandContext(t.Context(), node, append([]string{"--test", "--test-reporter=tap"}, suites...)...).CombinedOutput()
	if err != nil || !strings.Contains(string(out), " - answer: present\n") {
		t.Fatalf("%v\n%s", err, out)
	}
}

func get(handler http.Handler, path, etag string) *httptest.ResponseRecorder {
	request, reply := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
	request.Header.Set("If-None-Match", etag)
	handler.ServeHTTP(reply, request)
	return reply
}

func TestEveryFileHasATypeAndThePolicy(t *testing.T) {
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			reply := get(Handler(nil), "/"+name, "")
			if h := reply.Header(); reply.Code != http.StatusOK || h.Get("Content-Type") == "" || h.Get("Content-Security-Policy") != policy {
				t.Errorf("%s: %d %v", name, reply.Code, h)
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestPageCarriesThePolicyToStaticHosts(t *testing.T) {
	want := `content="` + strings.TrimSuffix(policy, "; frame-ancestors 'none'") + `"`
	if !strings.Contains(get(Handler(nil), "/", "").Body.String(), want) {
		t.Errorf("index.html lacks %s", want)
	}
}

func TestOnlyThePageIsServed(t *testing.T) {
	for _, path := range []string{"/board", "/board/", "/package.json", "/web.go"} {
		if code := get(Handler(nil), path, "").Code; code != http.StatusNotFound {
			t.Errorf("%s: %d", path, code)
		}
	}
}

func TestCachedTrustFileIsReplacedByAnother(t *testing.T) {
	first := Handler([]byte("first"))
	etag := get(first, "/trust.json", "").Header().Get("ETag")
	if code := get(first, "/trust.json", etag).Code; code != http.StatusNotModified {
		t.Errorf("the same file gives %d", code)
	}
	if body := get(Handler([]byte("second")), "/trust.json", etag).Body.String(); body != "second" {
		t.Errorf("another file gives %q", body)
	}
}
