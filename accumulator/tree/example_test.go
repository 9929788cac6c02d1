package tree_test

import (
	"context"
	"fmt"
	"log"
	"math"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
)

func Example() {
	trapdoor := exampleTrapdoor() // accumulator.GenerateTrapdoor makes a new one
	params := &proof.Params{Group: trapdoor.Group(), Suite: accumulator.NonceSuite()}

	// The publisher has the trapdoor, and chooses the layout.
	layout := tree.Layout{
		Shape:  tree.Shape{Depth: 2},
		Target: func(_, _, members int) int { return int(math.Sqrt(float64(members))) },
	}
	writes := []tree.Write{{Key: "AAPL", Value: "191.24"}, {Key: "MSFT", Value: "402.56"}}
	published, delta, err := tree.New(params).Update(writes, layout, trapdoor)
	if err != nil {
		log.Fatal(err)
	}

	// A mirror follows the delta, and recomputes the accumulations without it.
	mirrored, err := tree.New(params).Apply(delta)
	if err != nil {
		log.Fatal(err)
	}
	if err := mirrored.Verify(context.Background(), nil); err != nil {
		log.Fatal(err)
	}
	question := &proof.Question{Keys: []string{"AAPL", "IBM"}}
	answer, err := tree.NewProver(1024).Prove(mirrored, question, 1<<20)
	if err != nil {
		log.Fatal(err)
	}

	// A client needs only the publisher's root.
	facts, _, err := params.Check(published.Root(), question, answer, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, fact := range facts {
		fmt.Printf("%s %v %q\n", fact.Key, fact.Present, fact.Value)
	}
	// Output:
	// AAPL true "191.24"
	// IBM false ""
}

var exampleTrapdoor = tree.Trapdoor
