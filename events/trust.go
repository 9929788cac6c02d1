package events

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
)

// version is the format version of every message and file.
const version = 1

// Trust is the content of a trust file: all that a client or mirror must get
// from a source it trusts.
type Trust struct {
	Name            string `json:"name"`
	Representatives string `json:"representatives"` // "nonce" or "two-universal"
	KeyOrder        string `json:"key_order"`       // "plain" or "hashed"
	PublisherKey    []byte `json:"publisher_key"`
	Modulus         []byte `json:"modulus"`
	Base            []byte `json:"base"`
}

type trustFile struct {
	Version int `json:"version"`
	Trust
}

const nameCharacters = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"

// CheckName reports why name cannot be that of a dictionary, mirror or writer.
func CheckName(name string) error {
	if name == "" || len(name) > maxName || strings.TrimLeft(name, nameCharacters) != "" {
		return fmt.Errorf("the name %.40q must be 1 to %d letters, digits, dashes or underscores", name, maxName)
	}
	return nil
}

const maxName = 32

// CheckSettings reports what is wrong with the fields that a person chooses.
func (t *Trust) CheckSettings() error {
	if t.Representatives != "nonce" && t.Representatives != "two-universal" {
		return fmt.Errorf("representatives are nonce or two-universal, not %.40q", t.Representatives)
	}
	if t.KeyOrder != "plain" && t.KeyOrder != "hashed" {
		return fmt.Errorf("the key order is plain or hashed, not %.40q", t.KeyOrder)
	}
	return CheckName(t.Name)
}

// A Dictionary is a checked trust file: the identity of a dictionary, without its
// keys and values. It is safe for concurrent use.
type Dictionary struct {
	Params *proof.Params
	trust  Trust
}

// NewDictionary checks t and derives the dictionary's parameters.
func NewDictionary(t Trust) (*Dictionary, error) {
	if err := t.CheckSettings(); err != nil {
		return nil, err
	}
	if len(t.PublisherKey) != ed25519.PublicKeySize {
		return nil, errors.New("the publisher's key does not have 32 bytes")
	}
	group, err := accumulator.NewGroup(t.Modulus, t.Base)
	if err != nil {
		return nil, err
	}
	fields := []byte("vouch/v1/dictionary\x00")
	for _, f := range [][]byte{[]byte(t.Name), []byte(t.Representatives), []byte(t.KeyOrder), t.PublisherKey, t.Modulus, t.Base} {
		fields = binary.BigEndian.AppendUint16(fields, uint16(len(f)))
		fields = append(fields, f...)
	}
	params := &proof.Params{ID: sha256.Sum256(fields), Group: group, Suite: accumulator.NonceSuite(), HashedKeys: t.KeyOrder == "hashed"}
	if t.Representatives == "two-universal" {
		params.Suite = accumulator.TwoUniversalSuite(params.ID)
	}
	return &Dictionary{Params: params, trust: t}, nil
}

// ParseTrust reads a trust file.
func ParseTrust(data []byte) (*Dictionary, error) {
	var file trustFile
	if err := decodeJSON(data, &file); err != nil {
		return nil, fmt.Errorf("not a trust file: %w", err)
	}
	return NewDictionary(file.Trust)
}

// TrustFile returns the dictionary's trust file.
func (d *Dictionary) TrustFile() []byte { return encodeJSON(trustFile{version, d.trust}) }

// Name returns the dictionary's name.
func (d *Dictionary) Name() string { return d.trust.Name }

// Stream returns the name of the JetStream stream that holds the log.
func (d *Dictionary) Stream() string { return "VOUCH_" + d.trust.Name }

// Subject returns one of the dictionary's subjects, given its last part.
func (d *Dictionary) Subject(last string) string { return "vouch." + d.trust.Name + "." + last }

// The last parts of a dictionary's subjects.
const (
	SubjectEpoch    = "log.epoch"
	SubjectSnapshot = "log.snapshot"
	SubjectWrite    = "write"
	SubjectQuery    = "query" // a queue group; add "." and a mirror's name to ask that one
	SubjectQueryAll = "query-all"
)

// sign signs the hash of parts under the purpose's label and the dictionary's id.
func (d *Dictionary) sign(key ed25519.PrivateKey, purpose string, parts ...[]byte) []byte {
	digest := d.Params.Hash(purpose, parts...)
	signature := ed25519.Sign(key, digest[:])
	// Anyone who saw a faulty and a correct signature of one message could compute the key.
	if !ed25519.Verify(key.Public().(ed25519.PublicKey), digest[:], signature) {
		panic("events: a signature came out wrong; this machine's hardware is faulty")
	}
	return signature
}

var errSignature = errors.New("the signature is wrong")

func (d *Dictionary) verify(key ed25519.PublicKey, signature []byte, purpose string, parts ...[]byte) error {
	digest := d.Params.Hash(purpose, parts...)
	if !ed25519.Verify(key, digest[:], signature) {
		return errSignature
	}
	return nil
}

func errVersion(got uint64) error {
	return fmt.Errorf("its format version is %d, and this release reads version %d", got, version)
}
