//go:build gmp

package main

/*
#cgo LDFLAGS: -lgmp
#include <gmp.h>

static void load(mpz_t z, const void *bytes, size_t size) {
	mpz_init(z);
	mpz_import(z, size, 1, 1, 1, 0, bytes);
}

// store writes z, which must fit, at the end of out, which must hold zeros.
static void store(unsigned char *out, size_t size, mpz_t z) {
	mpz_export(out + size - (mpz_sizeinbase(z, 2) + 7) / 8, NULL, 1, 1, 1, 0, z);
	mpz_clear(z);
}

static void power(void *out, const void *element, const void *modulus, size_t size,
		const unsigned char *exponents, size_t count, size_t each) {
	mpz_t x, n, product, factor;
	load(x, element, size);
	load(n, modulus, size);
	load(product, exponents, each);
	for (size_t i = 1; i < count; i++) {
		load(factor, exponents + i * each, each);
		mpz_mul(product, product, factor);
		mpz_clear(factor);
	}
	mpz_powm(x, x, product, n);
	store(out, size, x);
	mpz_clears(n, product, NULL);
}

static void first_prime(void *out, const void *from, size_t size) {
	mpz_t x;
	load(x, from, size);
	mpz_sub_ui(x, x, 1);
	mpz_nextprime(x, x);
	store(out, size, x);
}
*/
import "C"

import (
	"unsafe"

	"github.com/vouch/vouch/accumulator"
)

// Each operation is one call into C, whose cost is far below a thousandth of it.
var gmp = &library{
	name: "gmp",
	power: func(element, modulus []byte, exponents []accumulator.Representative) []byte {
		out := make([]byte, len(modulus))
		joined := join(exponents)
		C.power(unsafe.Pointer(&out[0]), unsafe.Pointer(&element[0]), unsafe.Pointer(&modulus[0]), C.size_t(len(out)),
			(*C.uchar)(&joined[0]), C.size_t(len(exponents)), C.size_t(len(exponents[0])))
		return out
	},
	firstPrime: func(from []byte) []byte {
		out := make([]byte, len(from))
		C.first_prime(unsafe.Pointer(&out[0]), unsafe.Pointer(&from[0]), C.size_t(len(out)))
		return out
	},
}
