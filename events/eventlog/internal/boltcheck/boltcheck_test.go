package boltcheck

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const testPageSize = 1024

// churn puts and deletes keys at random, and passes on the file after each transaction.
func churn(t *testing.T, rounds int, visit func(file []byte, tx *bolt.Tx)) {
	path := filepath.Join(t.TempDir(), "test.db")
	db, err := bolt.Open(path, 0o600, &bolt.Options{NoSync: true, NoGrowSync: true, PageSize: testPageSize})
	must(t, err)
	defer func() { must(t, db.Close()) }()
	random := rand.New(rand.NewPCG(1, 2))
	for round := range rounds {
		must(t, db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists([]byte("bucket"))
			must(t, err)
			b.FillPercent = 1
			start := random.IntN(400)
			for i := range random.IntN(150) {
				key := fmt.Appendf(nil, "%04d", start+i)
				if round%2 == 1 {
					must(t, b.Delete(key))
				} else {
					must(t, b.Put(key, make([]byte, random.IntN(1<<random.IntN(12)))))
				}
			}
			return nil
		}))
		file, err := os.ReadFile(path)
		must(t, err)
		must(t, db.View(func(tx *bolt.Tx) error {
			visit(file, tx)
			return nil
		}))
	}
}

func TestWhateverBboltWritesPasses(t *testing.T) {
	churn(t, 300, func(file []byte, tx *bolt.Tx) {
		must(t, Check(bytes.NewReader(file), testPageSize, uint64(tx.ID())))
	})
}

func TestEveryFlipInARootPagesHeaderAndFirstPointerIsFound(t *testing.T) {
	branches := 0
	churn(t, 5, func(file []byte, tx *bolt.Tx) {
		root := file[int(tx.Bucket([]byte("bucket")).Root())*testPageSize:]
		if page(root).kind() != branchPage {
			return
		}
		branches++
		for bit := range 8 * (pageHeaderSize + elementSize) {
			root[bit/8] ^= 1 << (bit % 8)
			if Check(bytes.NewReader(file), testPageSize, uint64(tx.ID())) == nil {
				t.Errorf("byte %d, bit %d passes", bit/8, bit%8)
			}
			root[bit/8] ^= 1 << (bit % 8)
		}
	})
	if branches == 0 {
		t.Error("no root was a branch")
	}
}
