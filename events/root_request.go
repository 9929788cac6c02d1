package events

import (
	"errors"
	"fmt"
	"time"
)

// A RootKey signs a dictionary's delegations. It is a type of its own, so that a root
// key's file is never taken for a writer's, nor the other way round.
type RootKey struct{ key *SigningKey }

// NewRootKey returns the key with the given 32-byte seed, or for nil a random one.
func NewRootKey(seed []byte) *RootKey { return &RootKey{NewSigningKey(seed)} }

const rootRole = "root"

// ParseRootKey reads what [RootKey.File] returns.
func ParseRootKey(data []byte) (*RootKey, error) {
	file, err := parseKeyFile(data)
	if err != nil {
		return nil, err
	}
	if file.Role != rootRole {
		return nil, errors.New("a writer's or publisher's key, and not a root key")
	}
	return NewRootKey(file.Seed), nil
}

// File returns the content of the root key's file, which is secret.
func (k *RootKey) File() []byte {
	return encodeJSON(keyFile{Version: version, Role: rootRole, Seed: k.key.private().Seed()})
}

// Public returns the public half of the key.
func (k *RootKey) Public() PublicKey { return k.key.Public() }

// A DelegationRequest holds all that the root key's holder needs to sign the next
// delegation. It has no secret, and signing it takes neither a network nor a clock.
type DelegationRequest struct {
	// Root holds the delegations so far. It is nil if the first is wanted.
	Root *Root
	// Dictionary is the generation to delegate to. If it is nil, that stays the same.
	Dictionary      *Dictionary
	Begins, Expires time.Time
	// EarlierCompromised, with a new generation, declares the keys of all earlier ones stolen.
	EarlierCompromised bool
	// ReplacesRootKey asks for a new root key.
	ReplacesRootKey bool
}

type requestFile struct {
	Version            int      `json:"version"`
	Begins             string   `json:"begins"`
	Expires            string   `json:"expires"`
	EarlierCompromised bool     `json:"earlier_compromised"`
	ReplacesRootKey    bool     `json:"replaces_root_key"`
	Trust              *Trust   `json:"trust,omitempty"`
	Delegations        [][]byte `json:"delegations,omitempty"`
}

// File returns the request as a file, to be carried to the root key.
func (q *DelegationRequest) File() []byte {
	file := requestFile{
		Version:            version,
		Begins:             FormatTime(q.Begins),
		Expires:            FormatTime(q.Expires),
		EarlierCompromised: q.EarlierCompromised,
		ReplacesRootKey:    q.ReplacesRootKey,
	}
	if q.Dictionary != nil {
		file.Trust = &q.Dictionary.trust
	}
	if q.Root != nil {
		file.Delegations = q.Root.After(0)
	}
	return encodeJSON(file)
}

// ParseDelegationRequest reads what [DelegationRequest.File] returns.
func ParseDelegationRequest(data []byte) (*DelegationRequest, error) {
	var file requestFile
	if err := decodeJSON(data, &file); err != nil {
		return nil, fmt.Errorf("not a request for a delegation: %w", err)
	}
	q := &DelegationRequest{EarlierCompromised: file.EarlierCompromised, ReplacesRootKey: file.ReplacesRootKey}
	var badBegins, badExpires, badTrust, badRoot error
	q.Begins, badBegins = time.Parse(time.RFC3339, file.Begins)
	q.Expires, badExpires = time.Parse(time.RFC3339, file.Expires)
	if file.Trust != nil {
		q.Dictionary, badTrust = NewDictionary(*file.Trust)
	}
	if file.Delegations != nil {
		q.Root, badRoot = NewRoot(file.Delegations)
	}
	if err := errors.Join(badBegins, badExpires, badTrust, badRoot); err != nil {
		return nil, fmt.Errorf("not a sound request for a delegation: %w", err)
	}
	return q, q.check()
}

func (q *DelegationRequest) check() error {
	switch {
	case q.Root == nil && (q.Dictionary == nil || q.ReplacesRootKey):
		return errors.New("a request for a first delegation must name a dictionary, and has no root key to replace")
	case q.Expires.UnixMilli() <= q.Begins.UnixMilli():
		return errors.New("a delegation must expire after it begins")
	}
	return nil
}

// Sign returns the root with the delegation that was asked for. newKey is nil unless
// the request replaces the root key.
func (q *DelegationRequest) Sign(key, newKey *RootKey) (*Root, error) {
	if err := q.check(); err != nil {
		return nil, err
	}
	root := q.Root
	if root == nil {
		root = new(Root)
	} else if key.Public() != root.Newest().RootKey {
		return nil, fmt.Errorf("the root key is %s, but the dictionary's is %s", key.Public(), root.Newest().RootKey)
	}
	switch {
	case q.ReplacesRootKey != (newKey != nil):
		return nil, errors.New("a new root key must be given if, and only if, the request replaces the root key")
	case newKey == nil:
		newKey = key
	case newKey.Public() == key.Public():
		return nil, errors.New("the new root key is the same as the old one")
	}
	d := &Delegation{Begins: q.Begins, Expires: q.Expires, Dictionary: q.Dictionary, EarlierCompromised: q.EarlierCompromised}
	if d.Dictionary == nil {
		d.Dictionary = root.Newest().Dictionary
	}
	return root.Extend([][]byte{signDelegation(d, root.Newest(), key.key, newKey.key)})
}
