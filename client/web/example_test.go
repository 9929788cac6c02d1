package web_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"

	"github.com/vouch/vouch/client/web"
)

func ExampleHandler() {
	trust, err := os.ReadFile("../../docs/vectors/trust-main.json")
	if err != nil {
		panic(err)
	}
	board := web.Handler(trust)

	for _, path := range []string{"/", "/vouch.js", "/trust.json"} {
		reply := httptest.NewRecorder()
		board.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, path, nil))
		fmt.Println(reply.Code, path, reply.Header().Get("Content-Type"))
	}
	// Output:
	// 200 / text/html; charset=utf-8
	// 200 /vouch.js text/javascript; charset=utf-8
	// 200 /trust.json application/json
}
