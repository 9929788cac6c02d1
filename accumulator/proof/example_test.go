package proof_test

import (
	"fmt"
	"log"

	"github.com/vouch/vouch/accumulator/proof"
)

func Example() {
	// A client has params from its trust file, root from a signed basis, and
	// reply from a mirror that it does not trust.
	params, root, reply := exampleReply()
	question := &proof.Question{Keys: []string{"AAPL", "IBM"}}

	answer, err := params.Parse(reply)
	if err != nil {
		log.Fatal(err)
	}
	facts, _, err := params.Check(root, question, answer, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, fact := range facts {
		fmt.Printf("%s %v %q\n", fact.Key, fact.Present, fact.Value)
	}

	answer.Entries[0].Value = []byte("1.00")
	_, _, err = params.Check(root, question, answer, nil)
	fmt.Println(err)
	// Output:
	// AAPL true "191.24"
	// IBM false ""
	// the proof does not lead to the signed root
}

func exampleReply() (params *proof.Params, root [32]byte, reply []byte) {
	d := newDictionary(newParams(), map[string]string{"AAPL": "191.24", "MSFT": "402.56"}, 2, 2)
	return d.Params, d.root, d.prove(1).Append(nil)
}
