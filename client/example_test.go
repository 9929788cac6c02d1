package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

func Example() {
	ctx := context.Background()
	dir, url, stop := up(ctx)
	defer stop()

	conn := must(nats.Connect(url))
	defer conn.Close()
	c := must(client.New(client.Config{
		Conn:      conn,
		Trust:     must(os.ReadFile(filepath.Join(dir, "trust.json"))),
		WriterKey: must(os.ReadFile(filepath.Join(dir, "writer.key"))), // only to write
	}))
	defer func() { _ = c.Close() }()

	must(c.Put(ctx, "BRK.A", []byte("542625")))
	must(c.Put(ctx, "BRK.B", []byte("356.66")))
	fmt.Printf("%s\n", must(c.Get(ctx, "BRK.B")).Value)

	_, err := c.Get(ctx, "NOSUCH")
	fmt.Println("proven absent:", errors.Is(err, client.ErrAbsent))

	for r, err := range c.Scan(ctx, client.Prefix("BRK.")) {
		if err != nil {
			log.Panic(err)
		}
		fmt.Printf("%s %s\n", r.Key, r.Value)
	}

	for r, err := range c.Watch(ctx, "BRK.B") {
		if err != nil {
			log.Panic(err)
		}
		fmt.Println("present:", r.Present)
		if !r.Present {
			break
		}
		must(c.Delete(ctx, "BRK.B"))
	}
	// Output:
	// 356.66
	// proven absent: true
	// BRK.A 542625
	// BRK.B 356.66
	// present: true
	// present: false
}

// up does what "vouch up" does, in a temporary folder and on a free port.
func up(ctx context.Context) (dir, url string, stop func()) {
	dir = must(os.MkdirTemp("", "vouch-example-"))
	// A public test key saves the seconds that it takes to make one. Leave this out of a real program.
	if err := publisher.Init(ctx, dir, publisher.InitConfig{Trapdoor: testdata.Trapdoor(2048)}); err != nil {
		log.Panic(err)
	}
	stack := must(deploy.NewStack(ctx, deploy.StackConfig{
		Dir:     dir,
		Broker:  deploy.BrokerConfig{Listen: "127.0.0.1:0"},
		Mirrors: 1,
		Mirror:  mirror.Config{History: time.Hour},
	}))
	ctx, cancel := context.WithCancel(ctx)
	stopped := make(chan error)
	go func() { stopped <- stack.Run(ctx) }()
	if err := deploy.Await(ctx, stack.Ready); err != nil {
		log.Panic(err)
	}
	return dir, stack.URL, func() {
		cancel()
		if err := errors.Join(<-stopped, os.RemoveAll(dir)); err != nil {
			log.Panic(err)
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return v
}
