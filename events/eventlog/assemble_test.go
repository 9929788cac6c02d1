package eventlog

import (
	"bytes"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

// Anyone can replay signed parts, in any order and as cut on any occasion.
func FuzzReplayedPartsGiveOnlyTrueRecords(f *testing.F) {
	signer := newSigner(f)
	var records []*events.Record
	for epoch := range uint64(8) {
		body := make([]byte, 40)
		for i := range body {
			body[i] = byte(i) + byte(epoch)<<6
		}
		records = append(records, signer.SignEpoch(new(events.Basis), events.Basis{Stamp: events.Stamp{Term: 1, Epoch: epoch}, Issued: time.UnixMilli(1), Expires: time.UnixMilli(2)}, body))
	}
	f.Add([]byte{0, 0, 20, 0, 10, 20, 0, 30, 20})
	f.Add([]byte{0, 0, 5, 1, 0, 5, 2, 0, 5, 3, 0, 5, 4, 0, 5, 0, 5, 39, 4, 5, 39})
	f.Fuzz(func(t *testing.T, script []byte) {
		a := assembler{dictionary: signer.Dictionary}
		// The newest record arrives in order among the replays, and must get through.
		newest, done := records[7], false
		for offset := 0; offset < 40; offset += 10 {
			for n := len(script) / 6; n >= 0 && len(script) >= 3; n, script = n-1, script[3:] {
				r := records[script[0]%7]
				if got := a.add(r.Part(int(script[1]%40), 1+int(script[2]%40))); got != nil && !bytes.Equal(got.Body, r.Body) {
					t.Fatalf("epoch %d came out as %x", r.Basis.Epoch, got.Body)
				}
				if len(a.partials) > maxPartials {
					t.Fatalf("%d partial records are held", len(a.partials))
				}
			}
			got := a.add(newest.Part(offset, 10))
			done = got != nil && bytes.Equal(got.Body, newest.Body)
		}
		if !done {
			t.Fatal("replays kept the newest record from being assembled")
		}
	})
}
