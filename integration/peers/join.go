//go:build gmp || openssl

package main

import "github.com/vouch/vouch/accumulator"

// join puts exponents of one size end to end, so that one call into C can take them all.
func join(exponents []accumulator.Representative) []byte {
	var joined []byte
	for _, e := range exponents {
		joined = append(joined, e...)
	}
	return joined
}
