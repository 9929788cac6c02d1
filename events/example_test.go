package events_test

import (
	"fmt"
	"log"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
)

func check[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func Example() {
	// The publisher signs the root of its tree.
	trapdoor := events.Trapdoor() // a test key; accumulator.GenerateTrapdoor makes a new one
	settings := events.Trust{Name: "main", Representatives: "nonce", KeyOrder: "plain"}
	signer := check(events.NewSigner(settings, events.NewSigningKey(nil), trapdoor))
	writes := []tree.Write{{Key: "AAPL", Value: "191.24"}}
	state, _, err := tree.New(signer.Params).Update(writes, tree.Layout{Shape: tree.Shape{Depth: 1}}, trapdoor)
	if err != nil {
		log.Fatal(err)
	}
	now := time.Now()
	basis := signer.SignBasis(events.Basis{Stamp: events.Stamp{Term: 1}, Issued: now, Expires: now.Add(10 * time.Second), Root: state.Root()})

	// A client has only the trust file.
	verifier := check(events.ParseTrust(signer.TrustFile())).NewVerifier()
	reading := check(verifier.ReadKeys([]string{"AAPL", "IBM"}))

	// A mirror answers its query with the basis and a proof.
	query := check(events.ParseQuery(reading.Next().Encode()))
	answer := check(tree.NewProver(16).Prove(state, &query.Question, 1<<20)).Append(basis.Bytes())

	page := check(reading.Check(answer))
	if err := page.Basis.CheckFresh(now, 0); err != nil {
		log.Fatal(err)
	}
	for _, fact := range page.Facts {
		fmt.Printf("%s %v %q\n", fact.Key, fact.Present, fact.Value)
	}
	// Output:
	// AAPL true "191.24"
	// IBM false ""
}
