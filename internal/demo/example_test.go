package demo_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/vouch/vouch/internal/demo"
)

func Example() {
	err := demo.Run(context.Background(), demo.Config{Duration: 300 * time.Millisecond, Report: func(s demo.Step) {
		if s.Name == "resync" || s.Name == "tamper" {
			fmt.Println("passed:", s.Name)
		}
	}})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// passed: resync
	// passed: tamper
}
