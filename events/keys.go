package events

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/vouch/vouch/accumulator"
)

// A SigningKey is a writer's or publisher's Ed25519 key.
type SigningKey struct {
	// A function, so that no way of printing a struct can reveal the key.
	private func() ed25519.PrivateKey
}

// NewSigningKey returns the key with the given 32-byte seed, or for nil a random one.
func NewSigningKey(seed []byte) *SigningKey {
	if seed == nil {
		seed = make([]byte, ed25519.SeedSize)
		rand.Read(seed)
	}
	private := ed25519.NewKeyFromSeed(seed)
	return &SigningKey{func() ed25519.PrivateKey { return private }}
}

// Public returns the public half of the key.
func (k *SigningKey) Public() PublicKey { return PublicKey(k.private()[ed25519.SeedSize:]) }

// A PublicKey identifies a writer.
type PublicKey [ed25519.PublicKeySize]byte

// String returns the key in hexadecimal.
func (k PublicKey) String() string { return hex.EncodeToString(k[:]) }

// ParsePublicKey reads what [PublicKey.String] returns.
func ParsePublicKey(s string) (PublicKey, error) {
	b, err := hex.DecodeString(s)
	if err != nil || len(b) != len(PublicKey{}) {
		return PublicKey{}, errors.New("a public key is 64 hexadecimal digits")
	}
	return PublicKey(b), nil
}

type keyFile struct {
	Version int    `json:"version"`
	Role    string `json:"role"`
	Seed    []byte `json:"seed"`
	P       []byte `json:"p,omitempty"`
	Q       []byte `json:"q,omitempty"`
}

// errKeyFile stands in for the decoder's errors, which may quote a secret.
var errKeyFile = fmt.Errorf("not a whole key file of format version %d", version)

func parseKeyFile(data []byte) (*keyFile, error) {
	var file keyFile
	if decodeJSON(data, &file) != nil || len(file.Seed) != ed25519.SeedSize {
		return nil, errKeyFile
	}
	return &file, nil
}

// File returns the content of a writer's key file, which is secret.
func (k *SigningKey) File() []byte {
	return encodeJSON(keyFile{Version: version, Role: "writer", Seed: k.private().Seed()})
}

// ParseSigningKey reads the signing key of a writer's or a publisher's key file.
func ParseSigningKey(data []byte) (*SigningKey, error) {
	file, err := parseKeyFile(data)
	if err != nil {
		return nil, err
	}
	if file.Role == rootRole {
		return nil, errors.New("a root key, which signs only delegations")
	}
	return NewSigningKey(file.Seed), nil
}

// A Signer is a dictionary together with its publisher's secrets.
type Signer struct {
	*Dictionary
	Trapdoor *accumulator.Trapdoor
	key      *SigningKey
}

// NewSigner makes a dictionary with the settings in t and the given secrets.
func NewSigner(t Trust, key *SigningKey, trapdoor *accumulator.Trapdoor) (*Signer, error) {
	public := key.Public()
	t.PublisherKey = public[:]
	t.Modulus = trapdoor.Group().Modulus()
	t.Base = trapdoor.Group().Base()
	d, err := NewDictionary(t)
	if err != nil {
		return nil, err
	}
	return &Signer{d, trapdoor, key}, nil
}

// KeyFile returns the content of the publisher's key file, which is secret.
func (s *Signer) KeyFile() []byte {
	p, q := s.Trapdoor.Factors()
	return encodeJSON(keyFile{Version: version, Role: "publisher", Seed: s.key.private().Seed(), P: p, Q: q})
}

// ParseSigner reads the publisher's key file of this dictionary.
func (d *Dictionary) ParseSigner(data []byte) (*Signer, error) {
	file, err := parseKeyFile(data)
	if err != nil {
		return nil, err
	}
	key := NewSigningKey(file.Seed)
	trapdoor, err := accumulator.NewTrapdoor(file.P, file.Q, d.trust.Base)
	if err != nil || !d.IsPublisher(key.Public()) || !bytes.Equal(trapdoor.Group().Modulus(), d.trust.Modulus) {
		return nil, errors.New("not the publisher's key that belongs to the trust file")
	}
	return &Signer{d, trapdoor, key}, nil
}

// IsPublisher reports whether key is the publisher's own.
func (d *Dictionary) IsPublisher(key PublicKey) bool {
	return bytes.Equal(key[:], d.trust.PublisherKey)
}
