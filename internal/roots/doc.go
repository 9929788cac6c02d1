// Package roots keeps the newest root that a publisher, mirror or client knows of, in
// memory and on disk, and encodes the messages by which they pass delegations on.
package roots
