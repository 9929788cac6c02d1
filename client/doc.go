// Package client reads and writes a vouch dictionary. It returns data only after
// it has verified it against the trust file, so neither the broker nor any mirror
// need be trusted. A lying mirror does not end a read, which succeeds as long as an
// honest mirror answers too.
//
// Errors tell what happened: match them with [errors.Is].
package client
