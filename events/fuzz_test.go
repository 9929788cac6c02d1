package events

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"github.com/vouch/vouch/accumulator/tree"
)

// fuzzCodec checks that whatever decodes means the same once encoded again.
func fuzzCodec[T any](f *testing.F, decode func([]byte) (T, error), encode func(T) []byte, seeds ...T) {
	for _, seed := range seeds {
		f.Add(encode(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if v, err := decode(data); err == nil {
			same(t, must(decode(encode(v))), v)
		}
	})
}

// fuzzSealed tries each input as a message, in which only what was signed may
// pass, and as a payload that is then signed, to get past the signature.
func fuzzSealed[T any](f *testing.F, key *SigningKey, purpose string, open func([]byte) (T, error), seal func(T) []byte, seed T) {
	f.Add(seal(seed))
	f.Add(payloadOf(seal(seed)))
	f.Fuzz(func(t *testing.T, data []byte) {
		if v, err := open(data); err == nil {
			same(t, v, seed)
		}
		if v, err := open(plain().seal(key, purpose, data)); err == nil {
			same(t, must(open(seal(v))), v)
		}
	})
}

func FuzzTrust(f *testing.F) {
	decode := func(data []byte) (Trust, error) {
		d, err := ParseTrust(data)
		if err != nil {
			return Trust{}, err
		}
		return d.trust, nil
	}
	fuzzCodec(f, decode, func(t Trust) []byte { return must(NewDictionary(t)).TrustFile() }, plain().trust, hashed().trust, universal().trust)
}

func FuzzKeyFiles(f *testing.F) {
	f.Add(writerKey.File())
	f.Add(plain().KeyFile())
	f.Fuzz(func(t *testing.T, data []byte) {
		if key, err := ParseSigningKey(data); err == nil {
			same(t, must(ParseSigningKey(key.File())).Public(), key.Public())
		} else {
			same(t, err, errKeyFile)
		}
		if s, err := plain().ParseSigner(data); err == nil {
			same(t, s.key.Public(), publisherKey.Public())
			same(t, s.Trapdoor.Group().Modulus(), plain().trust.Modulus)
		}
	})
}

func FuzzBasis(f *testing.F) {
	s := quoted()
	f.Add(s.basis.Bytes())
	f.Add(s.basis.Bytes()[:basisFields])
	f.Fuzz(func(t *testing.T, data []byte) {
		if b, err := s.OpenBasis(data); err == nil {
			same(t, b, s.basis)
		}
		if b, err := s.OpenBasis(slices.Concat(data, s.sign(publisherKey.private(), "basis", data))); err == nil {
			same(t, s.SignBasis(b), b)
		}
	})
}

func FuzzQuery(f *testing.F) {
	fuzzCodec(f, ParseQuery, (*Query).Encode, sampleQuery(), &Query{Health: true}, must(middle.begin(plain().NewVerifier())).Next())
}

func FuzzReply(f *testing.F) {
	fuzzCodec(f, ParseReply, (*Reply).Encode, sampleReply(), &Reply{Status: Busy, Mirror: "m", Reason: "why"})
}

func FuzzWrite(f *testing.F) {
	fuzzCodec(f, ParseWrite, func(w *Write) []byte { return w.encode(0) }, sampleWrite(), &Write{})
}

func FuzzWritePart(f *testing.F) {
	seal := func(p *WritePart) []byte { return plain().SealWritePart(p, writerKey) }
	fuzzSealed(f, writerKey, "write-part", plain().OpenWritePart, seal, sampleWritePart())
}

func FuzzAck(f *testing.F) {
	fuzzSealed(f, publisherKey, "ack", plain().OpenAck, plain().SealAck, sampleAck())
}

func FuzzLogPart(f *testing.F) {
	fuzzSealed(f, publisherKey, "log-part", plain().OpenPart, plain().SealPart, samplePart())
}

func FuzzManifest(f *testing.F) {
	r := plain().SignSnapshot(quoted().basis, []byte("body"))
	f.Add(r.Body, r.Seal)
	f.Fuzz(func(t *testing.T, body, seal []byte) {
		if got, err := plain().OpenRecord(true, body, seal); err == nil {
			same(t, got, r)
		}
	})
}

func FuzzBody(f *testing.F) {
	s := quoted()
	f.Add(sampleBody().Encode(0))
	_, epoch := sampleEpoch()
	f.Add(epoch.Body)
	_, epoch = s.update(tree.Shape{Depth: 2, Flat: true})
	f.Add(epoch.Body)
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, from := range []*tree.Tree{tree.New(s.Params), s.tree} {
			next, body, err := ApplyBody(from, data)
			if err != nil {
				continue
			}
			body.Delta = next.Snapshot()
			snapshot := body.Encode(0)
			restored, again := applied(t, tree.New(s.Params), snapshot)
			again.Delta = restored.Snapshot()
			if !bytes.Equal(again.Encode(0), snapshot) {
				t.Error("the state does not survive a snapshot")
			}
		}
	})
}

func FuzzAnswer(f *testing.F) {
	s, verifier := quoted(), plain().NewVerifier()
	f.Add(s.answer(keys("AAPL", "NOSUCH")), "AAPL", "NOSUCH", false)
	f.Add(s.answer(keys("EMPTY")), "EMPTY", "EMPTY", false)
	f.Add(s.answer(span("BRK", "BRL")), "BRK", "BRL", true)
	f.Fuzz(func(t *testing.T, answer []byte, a, b string, ranged bool) {
		q := keys(a, b)
		if ranged {
			q = span(a, b)
		}
		if got, err := readAll(verifier, q, [][]byte{answer}); err == nil {
			same(t, rows(got.Facts), expected(quotes, q))
		}
	})
}

func FuzzReceipt(f *testing.F) {
	s, verifier := newState(plain(), tree.Shape{Depth: 1}, quotes), plain().NewVerifier()
	for _, q := range []question{keys("NOSUCH", "M&M", "\xff\xfe"), span("BRK", "BRL")} {
		f.Add(must(s.read(q, roomy, 1).MarshalJSON()))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := verifier.OpenReceipt(data)
		if err != nil {
			return
		}
		q := span(got.From, got.To)
		if got.Next != "" {
			q.to = got.Next
		}
		if !got.Range {
			for _, fact := range got.Facts {
				q.keys = append(q.keys, fact.Key)
			}
		}
		if !reflect.DeepEqual(rows(got.Facts), expected(quotes, q)) {
			t.Errorf("the receipt states %+v", got.Facts)
		}
	})
}
