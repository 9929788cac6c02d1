package publisher_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/publisher"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	dir, err := os.MkdirTemp("", "vouch")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	broker, err := deploy.StartBroker(deploy.BrokerConfig{Dir: dir, Listen: "127.0.0.1:0"})
	check(err)
	defer broker.Close()
	conn, err := nats.Connect(broker.URL())
	check(err)
	defer conn.Close()

	check(publisher.Init(ctx, dir, publisher.InitConfig{Name: "quotes"}))
	p, err := publisher.New(publisher.Config{Dir: dir, Conn: conn, Scheme: publisher.Scheme{Depth: 2}})
	check(err)
	go func() {
		fmt.Println("ready:", deploy.Await(ctx, p.Ready) == nil)
		stop()
	}()
	check(p.Run(ctx))
	// Output: ready: true
}
