// Package nattest helps tests hold the arithmetic to math/big.
package nattest
