package events

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"
)

// MaxDelegations is the most delegations that one root can have.
const MaxDelegations = 10_000

// A Root is a checked root file: a dictionary's delegations, from the first up to the
// newest that its holder knows of. It is immutable.
//
// A reader must get its first root file from a source that it trusts. Later delegations
// may come from anyone, because each is signed by the key that the one before names.
type Root struct {
	delegations []*Delegation
	generations []Generation
}

// A Generation is a dictionary under one publisher's key, with what a root says of it.
type Generation struct {
	*Dictionary
	Number int // counted from 1
	// FirstDelegation is the number of the delegation that brought it in.
	FirstDelegation uint64
	// The generation's bases count only if they were issued from Begins up to but excluding
	// Expires. Begins is zero for the first generation, which may be older than its root.
	Begins, Expires time.Time
	// Compromised says that a thief may hold the generation's key.
	Compromised bool
}

type rootFile struct {
	Version     int      `json:"version"`
	Name        string   `json:"name"`
	RootKey     []byte   `json:"root_key"`
	Delegations [][]byte `json:"delegations"`
}

// IsRootFile reports whether data is meant as a root file, and not as a trust file.
func IsRootFile(data []byte) bool {
	var file struct {
		RootKey json.RawMessage `json:"root_key"`
	}
	return json.Unmarshal(bytes.TrimPrefix(data, byteOrderMark), &file) == nil && file.RootKey != nil
}

// ParseRoot reads and checks a root file. It does not judge whether it has expired.
func ParseRoot(data []byte) (*Root, error) {
	var file rootFile
	if err := decodeJSON(data, &file); err != nil {
		return nil, fmt.Errorf("not a root file: %w", err)
	}
	root, err := NewRoot(file.Delegations)
	if err != nil {
		return nil, fmt.Errorf("not a sound root file: %w", err)
	}
	newest := root.Newest()
	if file.Name != newest.Dictionary.Name() || !bytes.Equal(file.RootKey, newest.RootKey[:]) {
		return nil, errors.New("not a sound root file: its name or root key is not that of its last delegation")
	}
	return root, nil
}

// ParseTrustOrRoot reads either kind of file that a reader may hold. For a root file it
// returns the newest generation too. For a trust file the root is nil.
func ParseTrustOrRoot(data []byte) (*Dictionary, *Root, error) {
	if !IsRootFile(data) {
		dictionary, err := ParseTrust(data)
		return dictionary, nil, err
	}
	root, err := ParseRoot(data)
	if err != nil {
		return nil, nil, err
	}
	return root.Newest().Dictionary, root, nil
}

// NewRoot checks a run of delegations that starts with the first. Anyone can make such
// a run, so it must come from a source that the caller trusts.
func NewRoot(delegations [][]byte) (*Root, error) {
	if len(delegations) == 0 {
		return nil, errors.New("there is no delegation")
	}
	return new(Root).Extend(delegations)
}

// Extend returns the root with more delegations, which may come from anyone. They must
// be consecutive, and must overlap the root's own or follow right after them. It returns
// r itself if none is new.
func (r *Root) Extend(delegations [][]byte) (*Root, error) {
	extended := &Root{delegations: slices.Clip(r.delegations), generations: slices.Clone(r.generations)}
	var last uint64
	for i, raw := range delegations {
		number, err := numberOf(raw)
		switch {
		case err != nil:
		case number == 0 || i > 0 && number != last+1:
			err = fmt.Errorf("delegation %d is out of order", number)
		case number > uint64(len(r.delegations)):
			err = extended.add(raw)
		case !bytes.Equal(raw, r.delegations[number-1].signed):
			err = fmt.Errorf("delegation %d is not the one that the root file holds", number)
		}
		if err != nil {
			return nil, err
		}
		last = number
	}
	if len(extended.delegations) == len(r.delegations) {
		return r, nil
	}
	return extended, nil
}

// add checks and appends the next delegation. Only a root that is not yet shared may be changed.
func (r *Root) add(raw []byte) error {
	if len(r.delegations) == MaxDelegations {
		return errors.New("a root has at most 10,000 delegations")
	}
	d, err := openDelegation(raw, r.Newest())
	if err != nil {
		return err
	}
	if d.Generation > len(r.generations) {
		if err := r.beginGeneration(d); err != nil {
			return err
		}
	}
	r.generations[d.Generation-1].Expires = d.Expires
	r.delegations = append(r.delegations, d)
	return nil
}

func (r *Root) beginGeneration(d *Delegation) error {
	for i := range r.generations {
		earlier := &r.generations[i]
		if bytes.Equal(earlier.trust.PublisherKey, d.Dictionary.trust.PublisherKey) {
			return fmt.Errorf("delegation %d goes back to the key of generation %d", d.Number, earlier.Number)
		}
		earlier.Compromised = earlier.Compromised || d.EarlierCompromised
	}
	generation := Generation{Dictionary: d.Dictionary, Number: d.Generation, FirstDelegation: d.Number}
	if d.Generation > 1 {
		generation.Begins = d.Begins
	}
	r.generations = append(r.generations, generation)
	return nil
}

// File returns the root file, which is public.
func (r *Root) File() []byte {
	newest := r.Newest()
	return encodeJSON(rootFile{Version: version, Name: newest.Dictionary.Name(), RootKey: newest.RootKey[:], Delegations: r.After(0)})
}

// ID identifies the root, whatever delegations and root keys it gains.
func (r *Root) ID() [32]byte { return r.delegations[0].hash }

// Newest returns the last delegation, which is the only one that a live reader goes by.
func (r *Root) Newest() *Delegation {
	if len(r.delegations) == 0 {
		return new(Delegation)
	}
	return r.delegations[len(r.delegations)-1]
}

// After returns the signed delegations whose numbers are above the given one. The caller
// must not change them.
func (r *Root) After(number uint64) (delegations [][]byte) {
	for _, d := range r.delegations[min(number, uint64(len(r.delegations))):] {
		delegations = append(delegations, d.signed)
	}
	return delegations
}

// Delegations returns all the delegations, the first one first. The caller must not change them.
func (r *Root) Delegations() []*Delegation { return slices.Clone(r.delegations) }

// Generations returns all the generations, the first one first.
func (r *Root) Generations() []Generation { return slices.Clone(r.generations) }

// Generation returns the generation with the given id.
func (r *Root) Generation(id [32]byte) (Generation, bool) {
	for _, g := range r.generations {
		if g.Params.ID == id {
			return g, true
		}
	}
	return Generation{}, false
}

// Replaces reports whether d is one of the root's generations, and not the newest.
func (r *Root) Replaces(d *Dictionary) bool {
	g, found := r.Generation(d.Params.ID)
	return found && g.Number < len(r.generations)
}

// ErrNotDelegated says that a generation signed something at a time that its delegations do not cover.
var ErrNotDelegated = errors.New("outside the time that the root delegated")

// Covers returns nil if the generation's delegations cover a basis that was issued at the
// given time. Otherwise the error matches [ErrNotDelegated].
func (g Generation) Covers(issued time.Time) error {
	switch {
	case issued.Before(g.Begins):
		return fmt.Errorf("%s is %w: generation %d begins at %s", FormatTime(issued), ErrNotDelegated, g.Number, FormatTime(g.Begins))
	case !issued.Before(g.Expires):
		return fmt.Errorf("%s is %w: that of generation %d ends at %s", FormatTime(issued), ErrNotDelegated, g.Number, FormatTime(g.Expires))
	}
	return nil
}

// ForReceipt returns the delegations that a receipt must carry to be checked with any of
// this root's files. Every such file has the first.
func (r *Root) ForReceipt() [][]byte { return r.After(1) }

// ReceiptSigner returns the generation by which to check a receipt of any kind, given the
// root's own delegations and those in the receipt. The caller must go on to open the receipt
// with that generation's dictionary, and to heed [Generation.Covers] and Compromised.
func (r *Root) ReceiptSigner(receipt []byte) (Generation, error) {
	// Opening the receipt reads it again, and strictly.
	var file struct {
		Delegations, Answers [][]byte
	}
	if err := json.Unmarshal(bytes.TrimPrefix(receipt, byteOrderMark), &file); err != nil {
		return Generation{}, fmt.Errorf("%w: %w", ErrNotReceipt, err)
	}
	root, err := r.Extend(file.Delegations)
	if err != nil {
		return Generation{}, err
	}
	if len(file.Answers) == 0 || len(file.Answers[0]) < BasisSize {
		return root.generations[len(root.generations)-1], nil // Opening it will say what is wrong.
	}
	generation, found := root.Generation([32]byte(file.Answers[0][1:]))
	if !found {
		return Generation{}, errors.New("the receipt is of no generation that the root file, or the receipt itself, has a delegation for")
	}
	return generation, nil
}
