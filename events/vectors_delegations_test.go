package events

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/tree"
)

// A delegationVector is one case of the files in docs/vectors/delegations.
type delegationVector struct {
	Name    string   `json:"name"`
	Expect  string   `json:"expect"`
	Number  uint64   `json:"number,omitempty"`
	ID      string   `json:"id,omitempty"`
	Now     int64    `json:"now,omitempty"`
	Offered [][]byte `json:"offered,omitzero"`
	Receipt string   `json:"receipt,omitempty"`
	Root    string   `json:"root"`
}

const day = 24 * time.Hour

var (
	firstRootKey  = NewRootKey([]byte("the first root key's public seed"))
	secondRootKey = NewRootKey([]byte("a second root key's public seed."))
	strangerKey   = NewRootKey([]byte("a stranger's well-known root key"))
)

// successor returns the generation after s. Its signing key follows from the letter.
func successor(s *Signer, letter byte) *Signer {
	return must(NewSigner(s.Successor(), NewSigningKey(bytes.Repeat([]byte{letter}, 32)), Trapdoor()))
}

// delegate adds a delegation that begins some days from the vectors' time of issue, and lasts 90.
func delegate(root *Root, days int, q DelegationRequest, key, newKey *RootKey) *Root {
	q.Root = root
	q.Begins = issued.Add(time.Duration(days) * day)
	q.Expires = q.Begins.Add(90 * day)
	q.ReplacesRootKey = newKey != nil
	return must(q.Sign(key, newKey))
}

// A sampleRoots has the roots of one dictionary, each with one more delegation.
type sampleRoots struct {
	second, third                                  *Signer
	first, renewed, rotated, replaced, compromised *Root
}

func newSampleRoots(s *Signer) (r sampleRoots) {
	r.second = successor(s, 'b')
	r.third = successor(r.second, 'c')
	r.first = delegate(nil, -100, DelegationRequest{Dictionary: s.Dictionary}, firstRootKey, nil)
	r.renewed = delegate(r.first, -40, DelegationRequest{}, firstRootKey, nil)
	r.rotated = delegate(r.renewed, -1, DelegationRequest{Dictionary: r.second.Dictionary}, firstRootKey, nil)
	r.replaced = delegate(r.rotated, 1, DelegationRequest{}, firstRootKey, secondRootKey)
	r.compromised = delegate(r.replaced, 2, DelegationRequest{Dictionary: r.third.Dictionary, EarlierCompromised: true}, secondRootKey, nil)
	return r
}

// misSigned returns a delegation after root's newest that both keys have signed, once edit has changed its fields.
func misSigned(root *Root, d *Dictionary, oldKey, newKey *RootKey, edit func(fields []byte) []byte) []byte {
	raw := signDelegation(&Delegation{Begins: issued, Expires: issued.Add(day), Dictionary: d}, root.Newest(), oldKey.key, newKey.key)
	fields := raw[:len(raw)-128]
	if edit != nil {
		fields = edit(fields)
	}
	return slices.Concat(fields, d.sign(oldKey.key.private(), "delegation", fields), d.sign(newKey.key.private(), "delegation", fields))
}

func setByte(offset int, value byte) func([]byte) []byte {
	return func(fields []byte) []byte {
		fields[offset] = value
		return fields
	}
}

func compactFile(root *Root) string {
	var b bytes.Buffer
	if err := json.Compact(&b, root.File()); err != nil {
		panic(err)
	}
	return b.String()
}

func offerVectors() (vectors []delegationVector) {
	r := newSampleRoots(plain())
	all := r.compromised.After(0)
	add := func(name, expect string, held, after *Root, now time.Time, offered ...[]byte) {
		newest := after.Newest()
		vectors = append(vectors, delegationVector{Name: name, Expect: expect, Root: compactFile(held), Now: now.UnixMilli(),
			Offered: append([][]byte{}, offered...), Number: newest.Number, ID: toHex(newest.Dictionary.Params.ID[:])})
	}
	refuse := func(name string, held *Root, offered ...[]byte) { add(name, "refused", held, held, issued, offered...) }
	add("a renewal", "valid", r.first, r.renewed, issued, all[1])
	add("through expired ones, two rotations and a new root key", "valid", r.first, r.compromised, issued, all[1:]...)
	add("overlapping those held", "valid", r.renewed, r.rotated, issued, all[:3]...)
	add("only earlier ones, which change nothing", "valid", r.rotated, r.rotated, issued, all[:2]...)
	add("none, just before the expiry", "valid", r.first, r.first, r.first.Newest().Expires.Add(-time.Millisecond))
	add("none, at the expiry", "expired", r.first, r.first, r.first.Newest().Expires)
	add("a renewal that has expired too", "expired", r.first, r.renewed, issued.Add(50*day), all[1])
	salted := newSampleRoots(hashed())
	add("hashed order keeps its salt through two rotations", "valid", salted.first, salted.compromised, issued, salted.compromised.After(1)...)

	refuse("skipped: the next one is missing", r.first, all[2])
	refuse("skipped: one in the run is missing", r.first, all[1], all[3])
	refuse("reordered", r.first, all[2], all[1])
	refuse("reordered among those held", r.rotated, all[1], all[0])
	refuse("repeated", r.first, all[1], all[1])
	refuse("a good one and then a forged one", r.first, all[1], flipped(all[2], delegationExpires+7, 1))
	refuse("forged: a later expiry", r.first, flipped(all[1], delegationExpires+3, 1))
	refuse("forged: the compromise is hidden", r.replaced, flipped(all[4], delegationCompromised, 1))
	refuse("forged: the first signature", r.first, flipped(all[1], len(all[1])-100, 1))
	refuse("forged: the second signature", r.first, flipped(all[1], len(all[1])-30, 1))
	refuse("forged: signed by a stranger", r.first, misSigned(r.first, plain().Dictionary, strangerKey, strangerKey, nil))
	refuse("forged: signed by the publisher's key", r.first, misSigned(r.first, r.second.Dictionary, &RootKey{publisherKey}, &RootKey{publisherKey}, nil))
	refuse("forged: signed by the replaced root key", r.replaced, misSigned(r.replaced, r.third.Dictionary, firstRootKey, firstRootKey, nil))
	refuse("forged: the new root key has not signed", r.first, misSigned(r.first, plain().Dictionary, firstRootKey, firstRootKey, func(fields []byte) []byte {
		stranger := strangerKey.Public()
		copy(fields[delegationRootKey:], stranger[:])
		return fields
	}))
	foreign := newSampleRoots(other())
	refuse("foreign: of another dictionary with the same root key", r.first, foreign.renewed.After(1)...)
	refuse("foreign: another root of the same dictionary", r.first, delegate(nil, 0, DelegationRequest{Dictionary: plain().Dictionary}, strangerKey, nil).After(0)...)
	fork := delegate(r.first, -39, DelegationRequest{}, firstRootKey, nil)
	refuse("foreign: another delegation with a number that is held", r.renewed, fork.After(1)...)
	refuse("foreign: it follows another delegation", r.renewed, delegate(fork, 0, DelegationRequest{}, firstRootKey, nil).After(2)...)

	signedWrongly := func(name string, held *Root, d *Dictionary, edit func([]byte) []byte) {
		refuse("signed, but "+name, held, misSigned(held, d, firstRootKey, firstRootKey, edit))
	}
	add("signed, and otherwise like the next cases", "valid", r.first, must(r.first.Extend([][]byte{misSigned(r.first, r.second.Dictionary, firstRootKey, firstRootKey, nil)})),
		issued, misSigned(r.first, r.second.Dictionary, firstRootKey, firstRootKey, nil))
	signedWrongly("of version 2", r.first, r.second.Dictionary, setByte(0, 2))
	signedWrongly("numbered 0", r.first, r.second.Dictionary, setByte(delegationNumber+7, 0))
	signedWrongly("numbered 3", r.first, r.second.Dictionary, setByte(delegationNumber+7, 3))
	signedWrongly("with a flag of 2", r.first, r.second.Dictionary, setByte(delegationCompromised, 2))
	signedWrongly("a renewal declares a compromise", r.first, plain().Dictionary, setByte(delegationCompromised, 1))
	signedWrongly("expiring after the year 9999", r.first, r.second.Dictionary, setByte(delegationExpires, 1))
	signedWrongly("expiring as it begins", r.first, r.second.Dictionary, func(fields []byte) []byte {
		copy(fields[delegationExpires:], fields[delegationBegins:delegationExpires])
		return fields
	})
	signedWrongly("with a byte after the trust fields", r.first, r.second.Dictionary, func(fields []byte) []byte {
		binary.BigEndian.PutUint16(fields[delegationTrust:], uint16(len(fields)-delegationTrust-1))
		return append(fields, 0)
	})
	signedWrongly("with another name", r.first, successor(other(), 'b').Dictionary, nil)
	signedWrongly("going back to an earlier generation", r.rotated, plain().Dictionary, nil)
	unsalted := Trust{Name: "hashed", Representatives: "nonce", KeyOrder: "hashed"}
	signedWrongly("without the salt", salted.first, must(NewSigner(unsalted, writerKey, Trapdoor())).Dictionary, nil)
	unsalted.KeyOrder = "plain"
	signedWrongly("with another key order", salted.first, must(NewSigner(unsalted, writerKey, Trapdoor())).Dictionary, nil)
	refuse("cut short", r.first, all[1][:len(all[1])-1])
	refuse("with a trailing byte", r.first, slices.Concat(all[1], []byte{0}))
	refuse("empty", r.first, []byte{})
	return vectors
}

func rootVectors() (vectors []delegationVector) {
	r := newSampleRoots(plain())
	edit := func(name, expect string, root *Root, edit func(object)) {
		var o object
		if err := json.Unmarshal(root.File(), &o); err != nil {
			panic(err)
		}
		edit(o)
		vectors = append(vectors, delegationVector{Name: name, Expect: expect, Root: string(must(json.Marshal(o)))})
	}
	edit("one delegation", "valid", r.first, func(object) {})
	edit("five delegations", "valid", r.compromised, func(object) {})
	edit("version 2", "refused", r.first, func(o object) { o["version"] = 2 })
	edit("unknown field", "refused", r.first, func(o object) { o["expires"] = "never" })
	edit("another name", "refused", r.first, func(o object) { o["name"] = "other" })
	edit("the replaced root key", "refused", r.replaced, func(o object) { o["root_key"] = r.first.Newest().RootKey[:] })
	edit("no delegation", "refused", r.first, func(o object) { o["delegations"] = []string{} })
	edit("no first delegation", "refused", r.renewed, func(o object) { o["delegations"] = r.renewed.After(1) })
	edit("a forged first delegation", "refused", r.first, func(o object) { o["delegations"] = [][]byte{flipped(r.first.After(0)[0], delegationExpires+3, 1)} })
	firstWith := func(edit func([]byte) []byte) func(object) {
		return func(o object) {
			o["delegations"] = [][]byte{misSigned(new(Root), plain().Dictionary, firstRootKey, firstRootKey, edit)}
		}
	}
	edit("a first delegation that declares a compromise", "refused", r.first, firstWith(setByte(delegationCompromised, 1)))
	edit("a first delegation with a previous one", "refused", r.first, firstWith(setByte(delegationPrevious, 1)))
	edit("a first delegation without a generation", "refused", r.first, firstWith(func(fields []byte) []byte { return append(fields[:delegationTrust], 0, 0) }))
	return vectors
}

func rootReceiptVectors() (vectors []delegationVector) {
	r := newSampleRoots(plain())
	add := func(name, expect string, held *Root, s *Signer, at time.Time, carried [][]byte) {
		dated := newState(s, tree.Shape{Depth: 1}, map[string]string{"AAPL": "191.24"}).resigned(func(b *Basis) {
			b.Issued = at
			b.Expires = at.Add(validFor)
		})
		receipt := dated.read(keys("AAPL"), roomy, 1)
		receipt.Delegations = carried
		vectors = append(vectors, delegationVector{Name: name, Expect: expect, Root: compactFile(held), Receipt: string(must(receipt.MarshalJSON()))})
	}
	firstExpiry := r.first.Newest().Expires
	secondBegins := r.rotated.Newest().Begins
	add("from before the root", "valid", r.first, plain(), issued.Add(-1000*day), nil)
	add("just before the expiry", "valid", r.first, plain(), firstExpiry.Add(-time.Millisecond), nil)
	add("at the expiry", "expired", r.first, plain(), firstExpiry, nil)
	add("covered by a renewal in the receipt", "valid", r.first, plain(), issued, r.renewed.ForReceipt())
	add("of a generation that only the receipt has", "valid", r.first, r.second, secondBegins, r.rotated.ForReceipt())
	add("before its generation begins", "expired", r.first, r.second, secondBegins.Add(-time.Millisecond), r.rotated.ForReceipt())
	add("of an earlier generation", "valid", r.replaced, plain(), issued, nil)
	add("after an earlier generation's last expiry", "expired", r.replaced, plain(), issued.Add(60*day), nil)
	add("compromised, by the root file", "compromised", r.compromised, r.second, issued, r.rotated.ForReceipt())
	add("compromised, two generations back", "compromised", r.compromised, plain(), issued, nil)
	add("compromised, by the receipt itself", "compromised", r.first, r.second, issued, r.compromised.ForReceipt())
	add("of the generation after the compromise", "valid", r.compromised, r.third, issued.Add(3*day), nil)
	add("of a generation without a delegation", "forged", r.first, r.second, issued, nil)
	add("with a delegation skipped", "forged", r.first, r.second, issued, r.rotated.After(2))
	add("with a stranger's delegation", "forged", r.first, r.second, issued, [][]byte{misSigned(r.first, r.second.Dictionary, strangerKey, strangerKey, nil)})
	salted := newSampleRoots(hashed())
	add("hashed order with a salt", "valid", salted.rotated, salted.second, issued, nil)
	vectors = append(vectors, delegationVector{Name: "delegations of the wrong type", Expect: "malformed", Root: compactFile(r.first),
		Receipt: `{"delegations":"none",` + vectors[0].Receipt[1:]})
	return vectors
}

func judgeOffer(t *testing.T, v *delegationVector) (string, error) {
	root := must(ParseRoot([]byte(v.Root)))
	verdict := "refused"
	extended, err := root.Extend(v.Offered)
	if err == nil {
		root = extended
		verdict = "valid"
		if root.Newest().CheckFresh(time.UnixMilli(v.Now)) != nil {
			verdict = "expired"
		}
	}
	if newest := root.Newest(); newest.Number != v.Number || toHex(newest.Dictionary.Params.ID[:]) != v.ID {
		t.Errorf("the last delegation is number %d, to %x", newest.Number, newest.Dictionary.Params.ID)
	}
	return verdict, err
}

func judgeRoot(_ *testing.T, v *delegationVector) (string, error) {
	if _, err := ParseRoot([]byte(v.Root)); err != nil {
		return "refused", err
	}
	return "valid", nil
}

func judgeRootReceipt(_ *testing.T, v *delegationVector) (string, error) {
	var receipt *Receipt
	signer, err := must(ParseRoot([]byte(v.Root))).ReceiptSigner([]byte(v.Receipt))
	if err == nil {
		receipt, err = signer.NewVerifier().OpenReceipt([]byte(v.Receipt))
	}
	switch {
	case errors.Is(err, ErrNotReceipt):
		return "malformed", err
	case err != nil:
		return "forged", err
	case signer.Covers(receipt.Basis.Issued) != nil:
		return "expired", nil
	case signer.Compromised:
		return "compromised", nil
	}
	return "valid", nil
}

func TestDelegationVectorsAreCurrentAndGetTheirVerdicts(t *testing.T) {
	for name, file := range map[string]struct {
		vectors []delegationVector
		judge   func(*testing.T, *delegationVector) (string, error)
	}{
		"roots.json":    {rootVectors(), judgeRoot},
		"offers.json":   {offerVectors(), judgeOffer},
		"receipts.json": {rootReceiptVectors(), judgeRootReceipt},
	} {
		path := filepath.Join(vectorDir, "delegations", name)
		want := oneToALine(file.vectors)
		if *update {
			if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, want, 0o644)); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s is not current (%v); if the change is meant, run go test ./events -run DelegationVectors -update", name, err)
		}
		for _, v := range file.vectors {
			t.Run(name+"/"+v.Name, func(t *testing.T) {
				if got, err := file.judge(t, &v); got != v.Expect {
					t.Errorf("got %s (%v), want %s", got, err, v.Expect)
				}
			})
		}
	}
}

func FuzzOnlySignedDelegationsExtendARoot(f *testing.F) {
	r := newSampleRoots(hashed())
	f.Add(EncodeDelegations(r.compromised.After(1)))
	f.Fuzz(func(t *testing.T, offered []byte) {
		extended, err := r.first.Extend(DecodeDelegations(offered))
		if err != nil {
			return
		}
		if same, err := r.compromised.Extend(extended.After(0)); same != r.compromised {
			t.Errorf("it took in a delegation that was never signed (%v)", err)
		}
	})
}
