package mirror_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/mirror"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	// Somebody else runs the broker and the publisher.
	ctx, stop := context.WithCancel(context.Background())
	dir, err := os.MkdirTemp("", "vouch")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	source, err := deploy.NewStack(ctx, deploy.StackConfig{Dir: dir, Broker: deploy.BrokerConfig{Listen: "127.0.0.1:0"}})
	check(err)
	stopped := make(chan error)
	go func() { stopped <- source.Run(ctx) }()

	conn, err := nats.Connect(source.URL)
	check(err)
	defer conn.Close()
	m, err := mirror.New(mirror.Config{Trust: source.Trust, Conn: conn, Name: "paris"})
	check(err)
	go func() {
		fmt.Println(m.Name(), "is ready:", deploy.Await(ctx, m.Ready) == nil)
		stop()
	}()
	check(m.Run(ctx))
	check(<-stopped)
	// Output: paris is ready: true
}
