package archive

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/internal/past/pasttest"
)

// BenchmarkDisk gives the bytes that a change takes beyond its key and value, at 1,000 changes a
// second among 12,000 keys. An epoch's signatures and hashes are shared by its changes.
func BenchmarkDisk(b *testing.B) {
	const keys, keySize, valueSize = 12_000, 8, 32
	write := func(key int) string {
		return fmt.Sprintf("%08x=%s", uint32(key)*0x9e3779b1, strings.Repeat("v", valueSize))
	}
	for _, perEpoch := range []int{1, 2, 3, 5, 20} {
		b.Run(fmt.Sprint(perEpoch, "_per_epoch"), func(b *testing.B) {
			f := newFixture(b)
			f.log.Layout = pasttest.Groups(tree.Shape{Depth: 3}, 23)
			f.log.Pace = time.Duration(perEpoch) * time.Millisecond
			writes := make([]string, keys)
			for i := range writes {
				writes[i] = write(i)
			}
			f.log.Write(writes...)
			f.record(1)
			before := f.recorder.writer.written.bytes
			changes := 0
			for b.Loop() {
				from := len(f.log.Epochs)
				for range flushInterval / f.log.Pace {
					for i := range perEpoch {
						writes[i] = write(f.random.IntN(keys))
					}
					changes += len(f.log.Write(writes[:perEpoch]...).Tree.Differences(f.log.Epochs[len(f.log.Epochs)-2].Tree))
				}
				f.record(from)
			}
			b.ReportMetric(float64(f.recorder.writer.written.bytes-before)/float64(changes)-keySize-valueSize, "bytes/change")
			b.ReportMetric(0, "ns/op")
		})
	}
}
