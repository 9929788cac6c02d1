// Package testpki makes X.509 certificates and revocation lists for tests. Lists are
// put together byte by byte, because crypto/x509 will not make the unusual ones.
// Its functions panic where they fail.
package testpki
