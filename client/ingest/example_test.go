package ingest_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/vouch/vouch/client/ingest"
)

func Example() {
	const export = `Closing prices
Symbol;Name;Close
NA;North Axle;1.204,50
000017;Probe SE;7,10
Source: Test Exchange
`
	rows, err := ingest.Load(strings.NewReader(export), ingest.Options{
		Name:  "close.csv",
		Value: "close",
		Note:  func(note string) { fmt.Println(note) },
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, row := range rows {
		fmt.Printf("%s = %s\n", row.Key, row.Value)
	}
	// Output:
	// close.csv: skipped the title on line 1: "Closing prices"
	// close.csv: the key is column "Symbol"; ingest.Options.Key chooses another
	// close.csv: skipped the footer on line 5: "Source: Test Exchange"
	// NA = 1.204,50
	// 000017 = 7,10
}

func ExampleFeed() {
	ticks := strings.NewReader(`{"symbol":"XBT","price":73471.250}
{"symbol":"XBT","price":73472.000}
{"symbol":"","price":0}
`)
	n, err := ingest.Feed(context.Background(), ticks, ingest.FeedConfig{
		Options: ingest.Options{Value: "price"},
		Publish: func(_ context.Context, rows []ingest.Row) error {
			for _, row := range rows {
				fmt.Printf("%s = %s\n", row.Key, row.Value)
			}
			return nil
		},
	})
	fmt.Println(n, "rows published;", err)
	// Output:
	// XBT = 73471.250
	// XBT = 73472.000
	// 2 rows published; line 3: the key is empty in column "symbol"; choose another column with ingest.Options.Key, or leave such rows out with ingest.Options.SkipIncomplete
}
