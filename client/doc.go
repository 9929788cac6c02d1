// Package client reads and writes a vouch dictionary. It returns data only after
// it has verified it against the trust file, so neither the broker nor any mirror
// need be trusted; and it gets past a lying mirror as long as one honest one answers.
//
// Errors tell what happened: match them with [errors.Is].
package client
