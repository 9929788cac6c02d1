package events

import (
	"bytes"
	"cmp"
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
	// PositionSalt is set only in a later generation of a dictionary with hashed keys.
	PositionSalt []byte `json:"position_salt,omitempty"`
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
	id := sha256.Sum256(append([]byte("vouch/v1/dictionary\x00"), t.encode()...))
	params := &proof.Params{ID: id, Group: group, Suite: accumulator.NonceSuite(), HashedKeys: t.KeyOrder == "hashed"}
	if t.PositionSalt != nil {
		copied := copy(params.PositionSalt[:], t.PositionSalt)
		if !params.HashedKeys || copied != len(t.PositionSalt) || copied != len(id) || params.PositionSalt == [32]byte{} {
			return nil, errors.New("a position salt has 32 bytes that are not all zero, and goes only with hashed keys")
		}
	}
	if t.Representatives == "two-universal" {
		params.Suite = accumulator.TwoUniversalSuite(params.ID)
	}
	return &Dictionary{Params: params, trust: t}, nil
}

// encode returns the fields as the id covers them, and as a delegation holds them.
func (t *Trust) encode() (fields []byte) {
	for _, f := range [][]byte{[]byte(t.Name), []byte(t.Representatives), []byte(t.KeyOrder), t.PublisherKey, t.Modulus, t.Base} {
		fields = appendField(fields, f)
	}
	if t.PositionSalt != nil {
		fields = appendField(fields, t.PositionSalt)
	}
	return fields
}

// decodeTrust reads what [Trust.encode] wrote.
func decodeTrust(fields []byte) (*Dictionary, error) {
	var name, representatives, keyOrder []byte
	var t Trust
	rest := fields
	for _, to := range []*[]byte{&name, &representatives, &keyOrder, &t.PublisherKey, &t.Modulus, &t.Base, &t.PositionSalt} {
		*to, rest = cutField(rest)
	}
	t.Name = string(name)
	t.Representatives = string(representatives)
	t.KeyOrder = string(keyOrder)
	if !bytes.Equal(t.encode(), fields) {
		return nil, errors.New("the trust file's fields are malformed")
	}
	return NewDictionary(t)
}

func appendField(to, field []byte) []byte {
	return append(binary.BigEndian.AppendUint16(to, uint16(len(field))), field...)
}

// cutField undoes appendField. It returns nil for both if data is too short.
func cutField(data []byte) (field, rest []byte) {
	if len(data) < 2 {
		return nil, nil
	}
	end := 2 + int(binary.BigEndian.Uint16(data))
	if len(data) < end {
		return nil, nil
	}
	return data[2:end:end], data[end:]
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

// Bits returns the size of the modulus.
func (d *Dictionary) Bits() int { return 8 * len(d.trust.Modulus) }

// Successor returns the settings that the dictionary's next generation must have, for [NewSigner].
func (d *Dictionary) Successor() Trust {
	t := Trust{Name: d.trust.Name, Representatives: d.trust.Representatives, KeyOrder: d.trust.KeyOrder}
	if d.Params.HashedKeys {
		salt := cmp.Or(d.Params.PositionSalt, d.Params.ID)
		t.PositionSalt = salt[:]
	}
	return t
}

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
