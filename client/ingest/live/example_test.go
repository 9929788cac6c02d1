package live_test

import (
	"context"
	"log"
	"os"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/client/ingest/live"
)

func ExampleWebSocket() {
	var writer *client.Client // made by client.New, with a writer's key

	source, err := live.WebSocket(live.WebSocketConfig{
		URL:  "wss://quotes.example/stream?token=" + os.Getenv("QUOTES_TOKEN"),
		Send: []string{`{"subscribe":["AAPL","MSFT"]}`},
	})
	if err != nil {
		log.Fatal(err)
	}
	_, err = source.Feed(context.Background(), ingest.FeedConfig{
		Options: ingest.Options{Key: []string{"symbol"}, Value: "price", Note: func(note string) { log.Print(note) }},
		Publish: func(ctx context.Context, rows []ingest.Row) error {
			var write client.Write
			for _, row := range rows {
				write.Changes = append(write.Changes, client.Change{Key: row.Key, Value: row.Value})
			}
			_, err := writer.Write(ctx, write)
			return err
		},
	})
	log.Fatal(err)
}

func ExampleSubject() {
	conn, err := nats.Connect(os.Getenv("NATS_URL"), nats.MaxReconnects(-1))
	if err != nil {
		log.Fatal(err)
	}
	source, err := live.Subject(conn, "ticks.>")
	if err != nil {
		log.Fatal(err)
	}
	_, err = source.Feed(context.Background(), ingest.FeedConfig{
		Publish: func(_ context.Context, rows []ingest.Row) error {
			log.Printf("%d rows; %d messages dropped so far", len(rows), source.Counts().Dropped)
			return nil
		},
	})
	log.Fatal(err)
}
