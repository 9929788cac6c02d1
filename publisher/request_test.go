package publisher

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/vouch/vouch/events"
)

func TestABodyGrowsWithWhatHasComeAndIsCopiedLittle(t *testing.T) {
	body := make([]byte, 100_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body) // it never fails
	for _, chunkSize := range []int{1, 777, len(body) / 8, len(body) - 1, len(body)} {
		r := request{WriteHeader: events.WriteHeader{Size: len(body)}}
		copied := 0
		for offset := 0; offset < len(body); offset += chunkSize {
			room := cap(r.body)
			r.addPart(&events.WritePart{Offset: offset, Chunk: body[offset:min(offset+chunkSize, len(body))]}, time.Time{})
			if cap(r.body) != room {
				copied += offset
			}
			if cap(r.body) > 8*len(r.body) {
				t.Fatalf("chunks of %d: %d bytes have room for %d", chunkSize, len(r.body), cap(r.body))
			}
		}
		if !r.complete || !bytes.Equal(r.body, body) || cap(r.body) != len(body) {
			t.Errorf("chunks of %d: the body differs, or has room for %d", chunkSize, cap(r.body))
		}
		if copied > len(body)/7 {
			t.Errorf("chunks of %d: %d bytes were copied again", chunkSize, copied)
		}
	}
}

func TestOnlyNewBytesKeepAnUploadAlive(t *testing.T) {
	began := time.Unix(1e9, 0)
	r := request{WriteHeader: events.WriteHeader{Size: 1000}}
	r.addPart(&events.WritePart{Chunk: []byte("a")}, began)
	r.addPart(&events.WritePart{Offset: 1}, began.Add(time.Second))
	if !r.lastPart.Equal(began) {
		t.Errorf("its last part came at %v", r.lastPart)
	}
}
