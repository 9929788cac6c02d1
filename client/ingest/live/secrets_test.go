package live

import (
	"net/url"
	"testing"
)

func TestSecretsAreHiddenWholeOrInPart(t *testing.T) {
	u, err := url.Parse("wss://alice:pa%24%24w0rd-one@quotes.test/v2/pathtoken?key=Query%2BToken99")
	if err != nil {
		t.Fatal(err)
	}
	found := findSecrets(u, []string{`{"product_ids":["ticker"],"auth":{"key":"Sent0123456789","pin":12345678901234567890}}`, "AUTH hunter"})
	for text, want := range map[string]string{
		"no user alice":              "no user [hidden]",
		"pa$$w0rd-one is wrong":      "pa$$[hidden] is wrong",
		"GET /v2/pathtoken":          "GET /v2/[hidden]",
		"Query+Token99":              "[hidden]+[hidden]",
		"Query%2BToken99":            "[hidden]%[hidden]",
		`bad key "Sent01234"...`:     `bad key "[hidden]"...`,
		"key_Sent0123456789_expired": "[hidden]",
		"12345678901234567890":       "[hidden]",
		"hunter, product_ids":        "[hidden], product_ids",
	} {
		if got := found.hide(text); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
	source := &Source{name: "wss://Token99.test", secrets: found}
	if got := source.hideInMessage(`wss://Token99.test: fields "ticker", "Token99"`); got != `wss://Token99.test: fields "ticker", "[hidden]"` {
		t.Errorf("got %s", got)
	}
}
