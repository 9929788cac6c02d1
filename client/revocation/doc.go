// Package revocation publishes X.509 certificate revocation lists in a vouch
// dictionary, and checks certificates against them (§1.2).
//
// [ReadList] and [List.Load] put an issuer's list in the dictionary. An issuer may
// have several lists, each with its own scope: the certificates that it covers.
// A [Checker] returns no error only with proof, all from one epoch, that a list
// which covers the certificate is there and has not expired, and that none of the
// issuer's lists names the certificate.
//
// Every refusal of a list, certificate or serial number matches [client.ErrInvalid].
// docs/revocation.md specifies the stored keys and values.
package revocation
