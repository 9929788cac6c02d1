package bench

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
)

// The sizes in bytes of every key and value in a workload.
const (
	KeySize   = 8
	ValueSize = 32
)

// EpochSize is the usual number of keys that an epoch changes.
const EpochSize = 1000

// Key returns the i-th key. Multiplying by an odd number permutes 32-bit numbers,
// so keys are distinct, and consecutive ones lie far apart in the dictionary.
func Key(i int) string { return fmt.Sprintf("%08x", uint32(i)*0x9e3779b1) }

// A Workload makes writes to a fixed set of keys. Two workloads of one size make the
// same writes, so that contenders get equal work. It is not safe for concurrent use.
type Workload struct {
	random *rand.Rand
	order  []int
}

// NewWorkload returns a workload on Key(0) to Key(keys-1).
func NewWorkload(keys int) *Workload {
	w := &Workload{random: rand.New(rand.NewPCG(1, uint64(keys))), order: make([]int, keys)}
	for i := range w.order {
		w.order[i] = i
	}
	return w
}

// Put returns a write of a new random value to key.
func (w *Workload) Put(key string) tree.Write {
	value := make([]byte, 0, ValueSize)
	for len(value) < ValueSize {
		value = binary.LittleEndian.AppendUint64(value, w.random.Uint64())
	}
	return tree.Write{Key: key, Value: string(value), Updated: time.Now().UnixMilli()}
}

// Keys returns n distinct random keys, or all of them if there are fewer.
func (w *Workload) Keys(n int) []string {
	keys := make([]string, min(n, len(w.order)))
	for i := range keys {
		j := i + w.random.IntN(len(w.order)-i)
		w.order[i], w.order[j] = w.order[j], w.order[i]
		keys[i] = Key(w.order[i])
	}
	return keys
}

// Writes returns a put for each of Keys(n).
func (w *Workload) Writes(n int) []tree.Write {
	keys := w.Keys(n)
	writes := make([]tree.Write, len(keys))
	for i, key := range keys {
		writes[i] = w.Put(key)
	}
	return writes
}
