package events

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"math/big"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
)

var update = flag.Bool("update", false, "write docs/vectors anew")

const vectorDir = "../docs/vectors"

// A vector is one case of any of the files that docs/protocol.md describes.
type vector struct {
	Name    string            `json:"name"`
	Trust   string            `json:"trust"`
	Expect  string            `json:"expect,omitempty"`
	Input   map[string]string `json:"input,omitzero"`
	Output  *string           `json:"output,omitempty"`
	Keys    []string          `json:"keys,omitempty"`
	Range   map[string]string `json:"range,omitempty"`
	Now     int64             `json:"now,omitempty"`
	MaxAge  int64             `json:"max_age,omitempty"`
	Seen    []byte            `json:"seen,omitempty"`
	Facts   []Row             `json:"facts,omitzero"`
	Answers [][]byte          `json:"answers,omitzero"`
	Receipt *string           `json:"receipt,omitempty"`
}

func trustName(s *Signer) string          { return "trust-" + s.Name() + ".json" }
func toHex[T string | []byte](b T) string { return hex.EncodeToString([]byte(b)) }
func fromHex(s string) string             { return string(must(hex.DecodeString(s))) }

// oneToALine keeps the files small and their differences readable.
func oneToALine[V any](vectors []V) []byte {
	var lines [][]byte
	for _, v := range vectors {
		lines = append(lines, must(json.Marshal(v)))
	}
	return []byte("[\n" + string(bytes.Join(lines, []byte(",\n"))) + "\n]\n")
}

func TestVectorsAreCurrent(t *testing.T) {
	files := map[string][]byte{
		"values.json":   oneToALine(valueVectors()),
		"answers.json":  oneToALine(answerVectors()),
		"receipts.json": oneToALine(receiptVectors()),
		"messages.json": oneToALine(messageVectors()),
	}
	for _, s := range []*Signer{plain(), other(), hashed(), universal(), wide()} {
		files[trustName(s)] = s.TrustFile()
	}
	for name, want := range files {
		path := filepath.Join(vectorDir, name)
		if *update {
			if err := os.WriteFile(path, want, 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := os.ReadFile(path); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s is not current (%v); if the change is meant, run go test ./events -run Vectors -update", name, err)
		}
	}
	if found := must(filepath.Glob(filepath.Join(vectorDir, "*.json"))); len(found) != len(files) {
		t.Errorf("%d files are generated, but the folder holds %v", len(files), found)
	}
}

// eachVector works from the files alone, as another implementation would.
func eachVector(t *testing.T, file string, check func(*testing.T, *Verifier, *vector)) {
	var vectors []vector
	if err := json.Unmarshal(must(os.ReadFile(filepath.Join(vectorDir, file))), &vectors); err != nil || len(vectors) == 0 {
		t.Fatalf("%d vectors: %v", len(vectors), err)
	}
	// Sharing verifiers shows that what they remember lets no forgery through.
	verifiers := map[string]*Verifier{}
	for _, v := range vectors {
		if verifiers[v.Trust] == nil {
			verifiers[v.Trust] = must(ParseTrust(must(os.ReadFile(filepath.Join(vectorDir, v.Trust))))).NewVerifier()
		}
		t.Run(v.Name, func(t *testing.T) { check(t, verifiers[v.Trust], &v) })
	}
}

func readAll(verifier *Verifier, q question, answers [][]byte) (*Receipt, error) {
	r, err := q.begin(verifier)
	if err != nil {
		return nil, err
	}
	var pages []*Page
	for _, answer := range answers {
		page, err := r.Check(answer)
		if err != nil {
			return nil, err
		}
		r.Advance(page)
		pages = append(pages, page)
	}
	if r.Next() != nil {
		return nil, errors.New("a page is missing")
	}
	return r.Receipt(pages)
}

// judge applies a live client's rules to a verified basis.
func judge(d *Dictionary, basis *Basis, v *vector) string {
	if v.Seen != nil {
		seen := must(d.OpenBasis(v.Seen))
		if basis.Stamp == seen.Stamp && !basis.Equal(&seen) {
			return "fork"
		}
		if basis.Before(seen.Stamp) {
			return "rolled-back"
		}
	}
	now := time.UnixMilli(v.Now)
	switch {
	case basis.CheckFresh(now, time.Duration(v.MaxAge)*time.Millisecond) == nil:
		return "valid"
	case now.Before(basis.Issued):
		return "future"
	}
	return "expired"
}

func TestAnswerVectorsGetTheirVerdicts(t *testing.T) {
	eachVector(t, "answers.json", func(t *testing.T, verifier *Verifier, v *vector) {
		q := span(fromHex(v.Range["from"]), fromHex(v.Range["to"]))
		for _, key := range v.Keys {
			q.keys = append(q.keys, fromHex(key))
		}
		got := "forged"
		receipt, err := readAll(verifier, q, v.Answers)
		if err == nil {
			got = judge(verifier.dictionary, receipt.Basis, v)
		}
		if got != v.Expect {
			t.Fatalf("got %s (%v), want %s", got, err, v.Expect)
		}
		if got == "valid" && !reflect.DeepEqual(rows(receipt.Facts), v.Facts) {
			t.Errorf("proved %+v", receipt.Facts)
		}
	})
}

func rows(facts []Fact) []Row {
	rows := []Row{}
	for _, fact := range facts {
		rows = append(rows, fact.Row())
	}
	return rows
}

func TestReceiptVectorsGetTheirVerdicts(t *testing.T) {
	eachVector(t, "receipts.json", func(t *testing.T, verifier *Verifier, v *vector) {
		got := "valid"
		_, err := verifier.OpenReceipt([]byte(*v.Receipt))
		if errors.Is(err, ErrNotReceipt) {
			got = "malformed"
		} else if err != nil {
			got = "forged"
		}
		if got != v.Expect {
			t.Errorf("got %s (%v), want %s", got, err, v.Expect)
		}
	})
}

func valueVectors() (vectors []vector) {
	for _, s := range []*Signer{plain(), hashed(), universal(), wide()} {
		p := s.Params
		add := func(name string, output []byte, input map[string]string) {
			vectors = append(vectors, vector{Name: name, Trust: trustName(s), Input: input, Output: new(toHex(output))})
		}
		add("id", p.ID[:], map[string]string{})
		for _, data := range []string{"", "191.24"} {
			digest := p.ValueHash([]byte(data))
			add("hash", digest[:], map[string]string{"purpose": "value", "data": toHex(data)})
		}
		add("position", []byte(p.Position("AAPL")), map[string]string{"key": toHex("AAPL")})
		for _, e := range []proof.Entry{{Shown: true}, {Key: "AAPL", Shown: true, Value: []byte("191.24"), Updated: issued.UnixMilli(), Next: "AMZN"}} {
			digest := p.EntryDigest(&e)
			updated := binary.BigEndian.AppendUint64(nil, uint64(e.Updated))
			add("entry", digest[:], map[string]string{"key": toHex(e.Key), "value": toHex(e.Value), "updated": toHex(updated), "next": toHex(e.Next)})

			prime := p.Suite.Find([][32]byte{digest})[0]
			nonce, size := p.Suite.Nonce(prime), p.Suite.NonceSize()
			nonces := [][]byte{nonce, flipped(nonce, size-1, 1), flipped(nonce, size-1, 2)}
			for last := range byte(4) {
				nonces = append(nonces, flipped(make([]byte, size), size-1, last))
			}
			for _, nonce := range nonces {
				built, _ := p.Suite.Build(digest, nonce) // a refusal gives the empty output
				add("representative", []byte(built), map[string]string{"digest": toHex(digest[:]), "nonce": toHex(nonce)})
			}
			// The witness 1 gives an accumulation that needs padding.
			witness := p.Group.Base()
			if e.Key == "" {
				witness = element(s, big.NewInt(1))
			}
			group := p.GroupDigest(1, element(s, new(big.Int).Exp(number(witness), number([]byte(prime)), number(p.Group.Modulus()))))
			add("step", group[:], map[string]string{"level": "01", "witness": toHex(witness), "representative": toHex(string(prime))})
		}
	}
	return vectors
}

func number(b []byte) *big.Int             { return new(big.Int).SetBytes(b) }
func element(s *Signer, n *big.Int) []byte { return n.FillBytes(make([]byte, s.Params.Group.Size())) }

func messageVectors() (vectors []vector) {
	s := plain()
	add := func(name string, message []byte) {
		vectors = append(vectors, vector{Name: name, Trust: trustName(s), Output: new(toHex(message))})
	}
	snapshot := sampleSnapshot()
	_, epoch := sampleEpoch()
	add("query", sampleQuery().Encode())
	add("reply", sampleReply().Encode())
	add("write", must(sampleWrite().Encode()))
	add("write part", s.SealWritePart(sampleWritePart(), writerKey))
	add("acknowledgement", s.SealAck(sampleAck()))
	add("a snapshot in one log part", s.SealPart(snapshot.Part(0, roomy)))
	add("the epoch that follows it, first log part", s.SealPart(epoch.Part(0, 100)))
	add("the epoch that follows it, last log part", s.SealPart(epoch.Part(100, roomy)))
	add("write, in format 2", must(sampleSecondWrite().Encode()))
	add("listing", must((&Write{ListWriters: true}).Encode()))
	add("body, in format 2", sampleSecondBody().Encode(0))
	return vectors
}
