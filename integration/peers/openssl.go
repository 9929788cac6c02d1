//go:build openssl

package main

/*
#cgo LDFLAGS: -lcrypto
#include <openssl/bn.h>

// These are kept between calls, as our group keeps the constants for its modulus.
static BN_CTX *scratch;
static BN_MONT_CTX *montgomery;
static BIGNUM *n;

static int set_modulus(const unsigned char *modulus, int size) {
	if (scratch == NULL) {
		scratch = BN_CTX_new();
		montgomery = BN_MONT_CTX_new();
		n = BN_new();
	}
	return scratch && montgomery && n
		&& BN_bin2bn(modulus, size, n)
		&& BN_MONT_CTX_set(montgomery, n, scratch);
}

// The exponents are public, so this uses OpenSSL's variable-time method, as our check does.
static int raise_to_product(unsigned char *out, const unsigned char *element, int size,
		const unsigned char *exponents, int count, int each) {
	BN_CTX_start(scratch);
	BIGNUM *x = BN_CTX_get(scratch);
	BIGNUM *product = BN_CTX_get(scratch);
	BIGNUM *factor = BN_CTX_get(scratch);
	BIGNUM *result = BN_CTX_get(scratch);
	int ok = result && BN_bin2bn(element, size, x) && BN_bin2bn(exponents, each, product);
	for (int i = 1; ok && i < count; i++) {
		ok = BN_bin2bn(exponents + i * each, each, factor) && BN_mul(product, product, factor, scratch);
	}
	ok = ok
		&& BN_mod_exp_mont(result, x, product, n, scratch, montgomery)
		&& BN_bn2binpad(result, out, size) == size;
	BN_CTX_end(scratch);
	return ok;
}
*/
import "C"

import (
	"bytes"

	"github.com/vouch/vouch/accumulator"
)

// OpenSSL has no search for the next prime, so it takes no part in that comparison.
var openSSL = &library{name: "openssl", power: openSSLPower}

// openSSLModulus is the modulus that the C code holds.
var openSSLModulus []byte

// openSSLPower is not safe for concurrent use. It returns nil if OpenSSL fails, which
// the comparison reports as a wrong answer.
func openSSLPower(element, modulus []byte, exponents []accumulator.Representative) []byte {
	size := C.int(len(modulus))
	if !bytes.Equal(modulus, openSSLModulus) {
		if C.set_modulus((*C.uchar)(&modulus[0]), size) == 0 {
			return nil
		}
		openSSLModulus = bytes.Clone(modulus)
	}
	out := make([]byte, len(modulus))
	joined := join(exponents)
	if C.raise_to_product((*C.uchar)(&out[0]), (*C.uchar)(&element[0]), size, (*C.uchar)(&joined[0]), C.int(len(exponents)), C.int(len(exponents[0]))) == 0 {
		return nil
	}
	return out
}
