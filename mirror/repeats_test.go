package mirror

import "testing"

func TestCopiesOfAWaitingQueryShareItsReply(t *testing.T) {
	var r repeats
	sent := 0
	send := func([]byte) { sent++ }
	id := newQueryID("_INBOX.a", []byte("AAPL"))
	first := r.share(id, send)
	for range maxCopies - 1 {
		if r.share(id, send) != nil {
			t.Fatal("a copy is a query of its own")
		}
	}
	for name, other := range map[string]queryID{
		"a copy past the bound": id,
		"another asker's query": newQueryID("_INBOX.b", []byte("AAPL")),
		"another query":         newQueryID("_INBOX.a", []byte("MSFT")),
	} {
		sent = 0
		own := r.share(other, send)
		if own == nil {
			t.Fatalf("%s shares the reply", name)
		}
		own(nil)
		if sent != 1 {
			t.Errorf("%s got %d replies", name, sent)
		}
	}
	sent = 0
	first(nil)
	if sent != maxCopies || len(r.copies) != 0 {
		t.Errorf("%d replies were sent, and %d queries are still noted", sent, len(r.copies))
	}
	if r.share(id, send) == nil {
		t.Error("a copy that came after the reply waits for it")
	}
}
