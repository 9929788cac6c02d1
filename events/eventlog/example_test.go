package eventlog_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/events/eventlog"
	"github.com/vouch/vouch/publisher"
)

// A journal opens with the trust file alone.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "vouch")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	check(publisher.Init(context.Background(), dir, publisher.InitConfig{}))

	trust, err := os.ReadFile(filepath.Join(dir, publisher.TrustFile))
	check(err)
	dictionary, err := events.ParseTrust(trust)
	check(err)
	journal, err := eventlog.OpenStore(filepath.Join(dir, publisher.JournalFile), dictionary, eventlog.StoreOptions{})
	check(err)
	state, err := journal.Load()
	check(err)
	check(state.Tree.Verify(context.Background(), nil))
	check(journal.Close())
	fmt.Printf("epoch %d, %d keys, %d writer\n", state.Basis.Epoch, state.Tree.Len(), len(state.Writers()))
	// Output: epoch 0, 0 keys, 1 writer
}
