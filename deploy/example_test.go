package deploy_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
)

// A stack is what "vouch up" runs. This one makes a new dictionary, and proves a
// key absent from it.
func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "vouch")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	ctx, stop := context.WithCancel(context.Background())
	stack, err := deploy.NewStack(ctx, deploy.StackConfig{Dir: dir, Broker: deploy.BrokerConfig{Listen: "127.0.0.1:0"}, Mirrors: 1})
	check(err)
	stopped := make(chan error)
	go func() { stopped <- stack.Run(ctx) }()
	defer func() {
		stop()
		check(<-stopped)
	}()
	check(deploy.Await(ctx, stack.Ready))

	conn, err := nats.Connect(stack.URL)
	check(err)
	defer conn.Close()
	reader, err := client.New(client.Config{Trust: stack.Trust, Conn: conn})
	check(err)
	answer, err := reader.Lookup(ctx, "AAPL")
	check(err)
	fmt.Println(answer.Results[0].Key, "present:", answer.Results[0].Present)
	check(reader.Close())
	// Output: AAPL present: false
}
