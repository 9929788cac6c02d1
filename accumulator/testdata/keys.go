package testdata

import (
	"embed"
	"encoding/hex"
	"encoding/json"
	"fmt"

	"github.com/vouch/vouch/accumulator"
)

//go:embed trapdoor-*.json
var files embed.FS

// Trapdoor returns the test key of 2048, 3072 or 4096 bits.
func Trapdoor(bits int) *accumulator.Trapdoor {
	var key struct{ P, Q, Base string }
	if err := json.Unmarshal(must(files.ReadFile(fmt.Sprintf("trapdoor-%d.json", bits))), &key); err != nil {
		panic(err)
	}
	return must(accumulator.NewTrapdoor(must(hex.DecodeString(key.P)), must(hex.DecodeString(key.Q)), must(hex.DecodeString(key.Base))))
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
