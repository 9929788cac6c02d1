package events

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// A Delegation is a root key's signed statement that one generation of a dictionary is
// to be believed until a given time. Each follows on from the one before it.
type Delegation struct {
	Number uint64 // counted from 1
	// RootKey is the key that must sign the next delegation.
	RootKey         PublicKey
	Begins, Expires time.Time
	// Generation counts the dictionary's publisher keys from 1. Dictionary is that generation.
	Generation int
	Dictionary *Dictionary
	// EarlierCompromised says that a thief may hold the key of any earlier generation.
	EarlierCompromised bool

	signed []byte
	hash   [32]byte
}

// Where the fields of a delegation start. The two signatures follow the trust file's fields.
const (
	delegationNumber      = 1
	delegationPrevious    = delegationNumber + 8
	delegationRootKey     = delegationPrevious + 32
	delegationBegins      = delegationRootKey + ed25519.PublicKeySize
	delegationExpires     = delegationBegins + 8
	delegationCompromised = delegationExpires + 8
	delegationTrust       = delegationCompromised + 1
)

// Bytes returns the delegation as it was signed.
func (d *Delegation) Bytes() []byte { return bytes.Clone(d.signed) }

// ErrDelegationExpired says that the newest delegation that a reader knows of has run out.
var ErrDelegationExpired = errors.New("the delegation has expired")

// CheckFresh returns an error that matches [ErrDelegationExpired] from the time of expiry on.
func (d *Delegation) CheckFresh(now time.Time) error {
	if now.Before(d.Expires) {
		return nil
	}
	return fmt.Errorf("%w: number %d ran out at %s", ErrDelegationExpired, d.Number, FormatTime(d.Expires))
}

// RenewalDue reports whether less than a third of the delegation's life is left.
func (d *Delegation) RenewalDue(now time.Time) bool {
	return d.Expires.Sub(now) < d.Expires.Sub(d.Begins)/3
}

// signDelegation returns the bytes of d, which follows previous. That is the zero
// Delegation if d is the first.
func signDelegation(d, previous *Delegation, oldKey, newKey *SigningKey) []byte {
	raw := binary.BigEndian.AppendUint64([]byte{version}, previous.Number+1)
	raw = append(raw, previous.hash[:]...)
	public := newKey.Public()
	raw = append(raw, public[:]...)
	raw = binary.BigEndian.AppendUint64(raw, millis(d.Begins))
	raw = binary.BigEndian.AppendUint64(raw, millis(d.Expires))
	raw = append(raw, 0)
	if d.EarlierCompromised {
		raw[delegationCompromised] = 1
	}
	var trust []byte
	if d.Dictionary != previous.Dictionary {
		trust = d.Dictionary.trust.encode()
	}
	raw = appendField(raw, trust)
	byOldKey := d.Dictionary.sign(oldKey.private(), "delegation", raw)
	byNewKey := d.Dictionary.sign(newKey.private(), "delegation", raw)
	return append(append(raw, byOldKey...), byNewKey...)
}

var errDelegationMalformed = errors.New("a delegation is malformed")

// numberOf returns the number that a delegation states, unchecked.
func numberOf(raw []byte) (uint64, error) {
	switch {
	case len(raw) < delegationTrust:
		return 0, errDelegationMalformed
	case raw[0] != version:
		return 0, fmt.Errorf("a delegation is unreadable: %w", errVersion(uint64(raw[0])))
	}
	return binary.BigEndian.Uint64(raw[delegationNumber:]), nil
}

// openDelegation checks the delegation that is to follow previous. That is the zero
// Delegation if raw is to be the first, which only its own key signs.
func openDelegation(raw []byte, previous *Delegation) (*Delegation, error) {
	d, err := decodeDelegation(bytes.Clone(raw), previous)
	if err != nil {
		return nil, err
	}
	fields := raw[:len(raw)-2*ed25519.SignatureSize]
	byOldKey := raw[len(fields):][:ed25519.SignatureSize]
	byNewKey := raw[len(fields)+ed25519.SignatureSize:]
	oldKey := previous.RootKey
	if d.Number == 1 {
		oldKey = d.RootKey
	}
	if d.Dictionary.verify(oldKey[:], byOldKey, "delegation", fields) != nil {
		return nil, fmt.Errorf("delegation %d is not signed by the root key", d.Number)
	}
	isChecked := oldKey == d.RootKey && bytes.Equal(byOldKey, byNewKey)
	if !isChecked && d.Dictionary.verify(d.RootKey[:], byNewKey, "delegation", fields) != nil {
		return nil, fmt.Errorf("delegation %d is not signed by the root key that it names", d.Number)
	}
	d.hash = d.Dictionary.Params.Hash("delegation", fields)
	return d, nil
}

// decodeDelegation makes every check of [openDelegation] but those of the signatures.
func decodeDelegation(raw []byte, previous *Delegation) (*Delegation, error) {
	number, err := numberOf(raw)
	if err != nil {
		return nil, err
	}
	begins := binary.BigEndian.Uint64(raw[delegationBegins:])
	expires := binary.BigEndian.Uint64(raw[delegationExpires:])
	trust, signatures := cutField(raw[delegationTrust:])
	switch {
	case len(signatures) != 2*ed25519.SignatureSize || raw[delegationCompromised] > 1 || expires > lastTime || begins >= expires:
		return nil, errDelegationMalformed
	case number != previous.Number+1:
		return nil, fmt.Errorf("delegation %d came where delegation %d must", number, previous.Number+1)
	case [32]byte(raw[delegationPrevious:]) != previous.hash:
		return nil, fmt.Errorf("delegation %d belongs to another root, or follows another delegation %d", number, previous.Number)
	}
	d := &Delegation{
		Number:             number,
		RootKey:            PublicKey(raw[delegationRootKey:]),
		Begins:             time.UnixMilli(int64(begins)).UTC(),
		Expires:            time.UnixMilli(int64(expires)).UTC(),
		Generation:         previous.Generation,
		Dictionary:         previous.Dictionary,
		EarlierCompromised: raw[delegationCompromised] == 1,
		signed:             raw,
	}
	if len(trust) > 0 {
		d.Generation++
		if d.Dictionary, err = decodeTrust(trust); err != nil {
			return nil, fmt.Errorf("delegation %d: %w", number, err)
		}
	}
	isRotation := len(trust) > 0 && number > 1
	switch {
	case d.Dictionary == nil || d.EarlierCompromised && !isRotation:
		return nil, errDelegationMalformed
	case isRotation && !d.Dictionary.succeeds(previous.Dictionary):
		return nil, fmt.Errorf("delegation %d changes the dictionary's name, or the order of its keys", number)
	}
	return d, nil
}

// succeeds reports whether d has the same name as earlier, and gives keys the same positions.
func (d *Dictionary) succeeds(earlier *Dictionary) bool {
	want := earlier.Successor()
	return d.trust.Name == want.Name && d.trust.KeyOrder == want.KeyOrder && bytes.Equal(d.trust.PositionSalt, want.PositionSalt)
}
