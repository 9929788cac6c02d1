package accumulator_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log"

	"github.com/vouch/vouch/accumulator"
)

func Example() {
	// The publisher accumulates a set, with the trapdoor.
	trapdoor, err := accumulator.GenerateTrapdoor(context.Background(), 2048)
	if err != nil {
		log.Fatal(err)
	}
	suite := accumulator.NonceSuite()
	digest := func(item string) [32]byte { return sha256.Sum256([]byte(item)) }
	set := suite.Find([][32]byte{digest("apple"), digest("pear"), digest("plum")})
	products, err := trapdoor.Products([]accumulator.Change{{Add: set}})
	if err != nil {
		log.Fatal(err)
	}
	accumulations, err := trapdoor.Accumulate(products)
	if err != nil {
		log.Fatal(err)
	}
	published := sha256.Sum256(accumulations[0])

	// A mirror proves the first member by accumulating the others, without it.
	group := trapdoor.Group()
	witness, nonce := group.Accumulate([][]accumulator.Representative{set[1:]})[0], suite.Nonce(set[0])

	// A client checks the proof with one exponentiation.
	for _, item := range []string{"apple", "quince"} {
		member, err := suite.Build(digest(item), nonce)
		if err != nil {
			log.Fatal(err)
		}
		powers, err := group.Raise([]accumulator.Power{{Element: witness, Exponents: []accumulator.Representative{member}}})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(item, sha256.Sum256(powers[0]) == published)
	}
	// Output:
	// apple true
	// quince false
}
