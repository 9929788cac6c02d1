// Package events defines every message and signed statement of vouch, the trust
// file, the key files and the names of subjects. It does no I/O.
// docs/protocol.md specifies every byte.
//
// A [Dictionary] is a parsed trust file, and a [Verifier] checks answers and
// receipts against it. A [Signer] adds the publisher's secrets.
//
// Each decoder takes hostile bytes, and is bounded in memory and time by the
// size of its input. Functions named Open also check a signature.
package events
