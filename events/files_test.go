package events

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/accumulator/tree"
)

func TestFilesSurviveARoundTrip(t *testing.T) {
	for _, s := range []*Signer{plain(), hashed(), universal()} {
		d := must(ParseTrust(slices.Concat(byteOrderMark, s.TrustFile())))
		same(t, d.Params.ID, s.Params.ID)
		same(t, d.TrustFile(), s.TrustFile())
		same(t, must(d.ParseSigner(s.KeyFile())).KeyFile(), s.KeyFile())
	}
	same(t, must(ParseSigningKey(writerKey.File())).Public(), writerKey.Public())
	same(t, must(ParseSigningKey(plain().KeyFile())).Public(), publisherKey.Public())
	same(t, must(ParsePublicKey(writerKey.Public().String())), writerKey.Public())
	refused(t, failure(ParsePublicKey(writerKey.Public().String()[2:])), "64 hexadecimal")
}

func TestIDCoversEveryFieldOfTheTrustFile(t *testing.T) {
	for i, edit := range []func(*Trust){
		func(t *Trust) { t.Name = "Main" },
		func(t *Trust) { t.Representatives = "two-universal" },
		func(t *Trust) { t.KeyOrder = "hashed" },
		func(t *Trust) { t.PublisherKey = flipped(t.PublisherKey, 9, 1) },
		func(t *Trust) { t.Modulus = flipped(t.Modulus, 9, 1) },
		func(t *Trust) { t.Base = flipped(t.Base, 9, 1) },
	} {
		trust := plain().trust
		edit(&trust)
		if must(NewDictionary(trust)).Params.ID == plain().Params.ID {
			t.Errorf("edit %d leaves the id as it was", i)
		}
	}
}

func TestBadTrustFilesAreRefused(t *testing.T) {
	for _, c := range []struct {
		field   string
		value   any
		mention string
	}{
		{"version", 2, "version is 2"}, {"extra", 1, "unknown field"}, {"name", "a.b", "name"},
		{"representatives", "", "representatives"}, {"key_order", "random", "key order"},
		{"publisher_key", []byte{1}, "32 bytes"}, {"modulus", nil, "modulus"}, {"base", make([]byte, 256), "base"},
	} {
		var file object
		same(t, json.Unmarshal(plain().TrustFile(), &file), nil)
		file[c.field] = c.value
		refused(t, failure(ParseTrust(must(json.Marshal(file)))), c.mention)
	}
	refused(t, failure(ParseTrust(plain().KeyFile())), "not a trust file")
}

func TestOnlyThePublishersOwnKeyFileMakesASigner(t *testing.T) {
	otherSeed := must(NewSigner(plain().trust, writerKey, Trapdoor()))
	for _, file := range [][]byte{writerKey.File(), publisherKey.File(), otherSeed.KeyFile(), wide().KeyFile()} {
		refused(t, failure(plain().ParseSigner(file)), "not the publisher's key")
	}
}

func TestErrorsSayNothingOfADamagedKeyFile(t *testing.T) {
	file := bytes.TrimSpace(plain().KeyFile())
	for i := range file {
		for _, damaged := range [][]byte{file[:i], slices.Concat(file[:i], []byte{0}, file[i+1:])} {
			same(t, failure(plain().ParseSigner(damaged)), errKeyFile)
			same(t, failure(ParseSigningKey(damaged)), errKeyFile)
		}
	}
}

func TestSecretsNeverShowWhenPrinted(t *testing.T) {
	s := plain()
	p, q := s.Trapdoor.Factors()
	var out bytes.Buffer
	type hidden struct {
		signer Signer
		key    SigningKey
	}
	for _, v := range []any{s, *s, publisherKey, *publisherKey, hidden{*s, *publisherKey}, failure(ParseTrust(s.KeyFile())), failure(s.NewVerifier().OpenReceipt(s.KeyFile()))} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
			fmt.Fprintf(&out, verb, v)
		}
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", v)
	}
	for _, secret := range [][]byte{publisherKey.private().Seed(), p, q} {
		start, word := secret[:6], number(secret[:8])
		for _, form := range []string{
			string(start), toHex(start), base64.StdEncoding.EncodeToString(start), strings.Trim(fmt.Sprintf("%d", start), "[]"),
			strings.Trim(strings.TrimPrefix(fmt.Sprintf("%#v", start), "[]byte"), "{}"), word.String(), number(secret).String(),
		} {
			if strings.Contains(out.String(), form) {
				t.Errorf("the output has %q", form)
			}
		}
	}
}

func TestReceiptCannotStateAFieldTwice(t *testing.T) {
	file := string(must(quoted().read(keys("AAPL"), roomy, 1).MarshalJSON()))
	for _, c := range [][2]string{{`"value":`, `"value":"991.24",`}, {`"value":`, `"v\u0061lue" : "991.24",`}, {`"results":`, `"results":[{"key":"\"}:"}],`}} {
		_, err := plain().NewVerifier().OpenReceipt([]byte(strings.Replace(file, c[0], c[1]+c[0], 1)))
		refused(t, err, "twice")
		if !errors.Is(err, ErrNotReceipt) {
			t.Errorf("got %v", err)
		}
	}
}

func TestReceiptFieldsAreCaseSensitive(t *testing.T) {
	file := string(must(quoted().read(keys("AAPL"), roomy, 1).MarshalJSON()))
	file = strings.Replace(file, `"value":`, `"Value":"991.24","value":`, 1)
	refused(t, failure(plain().NewVerifier().OpenReceipt([]byte(file))), `unknown field "Value"`)
}

func TestEachChangedByteOfAReceiptIsRefusedOrStillTrue(t *testing.T) {
	s, verifier := newState(plain(), tree.Shape{Depth: 1}, quotes), plain().NewVerifier()
	file := must(s.read(keys("NOSUCH", "AAPL"), roomy, 1).MarshalJSON())
	for i := range file {
		if got, err := verifier.OpenReceipt(flipped(file, i, 1)); err == nil {
			asked := keys(got.Facts[0].Key, got.Facts[1].Key)
			if !reflect.DeepEqual(rows(got.Facts), expected(quotes, asked)) || !got.Basis.Equal(&s.basis) {
				t.Errorf("byte %d gives %+v", i, got)
			}
		}
	}
}

func TestLaterPagesAskForTheFirstPagesRoot(t *testing.T) {
	s := quoted()
	r := must(middle.begin(s.NewVerifier()))
	page := must(r.Check(s.pages(middle, cramped)[0]))
	same(t, r.Next().Root, [32]byte{})
	r.Advance(page)
	if q := r.Next(); q.Root != s.basis.Root || q.Least != s.basis.Stamp || q.From <= middle.from {
		t.Errorf("the next query is %+v", q)
	}
}

func TestATrustFileFieldInCapitalsIsRefused(t *testing.T) {
	file := string(plain().TrustFile())
	for _, field := range []string{"version", "name", "representatives", "key_order", "publisher_key", "modulus", "base"} {
		// Package json also matches "ſ" with "s", and the Kelvin sign with "k".
		for _, other := range []string{strings.ToUpper(field), strings.NewReplacer("s", "\u017f", "k", "\u212a", "n", "N").Replace(field)} {
			refused(t, failure(ParseTrust([]byte(strings.Replace(file, `"`+field+`"`, `"`+other+`"`, 1)))), "unknown field")
		}
	}
}

func TestAReceiptMustBeUTF8(t *testing.T) {
	file := string(must(quoted().read(keys("\ufffd"), roomy, 1).MarshalJSON()))
	must(plain().NewVerifier().OpenReceipt([]byte(file)))
	refused(t, failure(plain().NewVerifier().OpenReceipt([]byte(strings.Replace(file, "\ufffd", "\xff", 1)))), "not UTF-8")
}

func TestAReceiptThatMisstatesItsAnswersIsRefusedBeforeAnyExponentiation(t *testing.T) {
	file := string(must(quoted().read(keys("AAPL"), roomy, 1).MarshalJSON()))
	verifier := plain().NewVerifier()
	refused(t, failure(verifier.OpenReceipt([]byte(strings.Replace(file, "191.24", "991.24", 1)))), "something other")
	same(t, verifier.steps.Len(), 0)
}
