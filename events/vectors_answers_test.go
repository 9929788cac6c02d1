package events

import (
	"bytes"
	"fmt"
	"maps"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
)

type answerList []vector

func (l *answerList) add(name, expect string, s *Signer, q question, answers ...[]byte) *vector {
	v := vector{Name: name, Trust: trustName(s), Expect: expect, Now: issued.UnixMilli() + 50, Answers: append([][]byte{}, answers...)}
	for _, key := range q.keys {
		v.Keys = append(v.Keys, toHex(key))
	}
	if q.keys == nil {
		v.Range = map[string]string{"from": toHex(q.from), "to": toHex(q.to)}
	}
	*l = append(*l, v)
	return &(*l)[len(*l)-1]
}

// expected works the facts out from a plain map, not from a proof.
func expected(content map[string]string, q question) []Row {
	asked := q.keys
	if asked == nil {
		asked = slices.DeleteFunc(slices.Sorted(maps.Keys(content)), func(k string) bool { return k < q.from || q.to != "" && k >= q.to })
	}
	var facts []Fact
	for _, key := range asked {
		value, present := content[key]
		facts = append(facts, Fact{key, present, []byte(value), issued.Add(-80 * time.Millisecond)})
	}
	return rows(facts)
}

func (l *answerList) valid(name string, s *state, content map[string]string, q question, size int) {
	l.add(name, "valid", s.Signer, q, s.pages(q, size)...).Facts = expected(content, q)
}

func (l *answerList) forged(name string, q question, answers ...[]byte) {
	l.add(name, "forged", plain(), q, answers...)
}

// cramped is a size of proof that makes a few entries at depth 3 take several pages.
const cramped = 1300

var (
	several = keys("MSFT", "AAPL", "NOSUCH", "AMZN", "MSFT", "AAPM", "AAPN", "0")
	middle  = span("B", "MSFT")
)

func answerVectors() []vector {
	l := new(answerList)
	l.honest()
	l.schemes()
	l.times()
	l.badBases()
	l.badEntries()
	l.badSteps()
	l.badKeys()
	l.badRanges()
	l.trivialElements()
	l.signatureVariants()
	l.innerWitness()
	return *l
}

func (l *answerList) honest() {
	s := quoted()
	for _, c := range []struct {
		name string
		q    question
	}{
		{"present", keys("AAPL")},
		{"absent", keys("NOSUCH")},
		{"absent below all keys", keys("\x00")},
		{"absent above all keys", keys("\xff\xff")},
		{"absent prefix of a key", keys("AAP")},
		{"empty value", keys("EMPTY")},
		{"absent on both sides of an empty value", keys("EMPTX", "EMPTZ")},
		{"value that is not UTF-8", keys("binary")},
		{"key that is not UTF-8", keys("\xff\xfe")},
		{"value that starts with a byte order mark", keys("bom")},
		{"keys whose UTF-16 order differs", keys("\U0001f600", "\uff21")},
		{"longest key", keys(strings.Repeat("k", proof.MaxKey))},
		{"many keys, unsorted and repeated", several},
		{"range", middle},
		{"range of everything", span("", "")},
		{"range from a present key to the end", span("ab", "")},
		{"range of a prefix", span("BRK", "BRL")},
		{"empty range", span("C", "D")},
		{"empty range above all keys", span("\xff\xff", "")},
		{"empty range from a key to itself", span("IBM", "IBM")},
		{"empty range with reversed bounds", span("MMM", "B")},
	} {
		l.valid(c.name, s, quotes, c.q, roomy)
	}
	l.valid("many keys in pages", s, quotes, several, cramped)
	l.valid("range in pages", s, quotes, middle, cramped)
	l.valid("range in pages, the first with no result", s, quotes, span("AB", "B"), 900)
	var many []string
	for i := range proof.MaxKeys {
		many = append(many, fmt.Sprintf("%03d", i))
	}
	l.valid("1,001 keys take two answers", s, quotes, keys(append(many, "IBM")...), roomy)

	pages := s.pages(middle, cramped)
	idle := s.resigned(func(b *Basis) { b.Epoch++ }).pages(middle, cramped)
	l.add("later pages from an idle epoch", "valid", s.Signer, middle, append(pages[:1], idle[1:]...)...).Facts = expected(quotes, middle)

	for n, content := range []map[string]string{{}, {"a": "1"}, {"a": "1", "b": "2"}} {
		small := newState(plain(), tree.Shape{Depth: 3}, content)
		l.valid(fmt.Sprintf("dictionary of %d keys: one key", n), small, content, keys("a"), roomy)
		l.valid(fmt.Sprintf("dictionary of %d keys: below and above", n), small, content, keys("0", "z"), roomy)
		l.valid(fmt.Sprintf("dictionary of %d keys: everything", n), small, content, span("", ""), roomy)
	}
	emptied, _ := newState(plain(), tree.Shape{Depth: 1}, map[string]string{"a": "1"}).update(tree.Shape{Depth: 1}, tree.Write{Key: "a", Delete: true})
	l.valid("the last key was deleted", emptied, nil, keys("a"), roomy)
}

func (l *answerList) schemes() {
	for _, c := range []struct {
		name   string
		signer *Signer
		shape  tree.Shape
	}{
		{"depth 1", plain(), tree.Shape{Depth: 1}},
		{"precomputed", plain(), tree.Shape{Depth: 1, Precompute: true}},
		{"flat", plain(), tree.Shape{Depth: 2, Flat: true}},
		{"depth 6", plain(), tree.Shape{Depth: 6}},
		{"two-universal", universal(), tree.Shape{Depth: 2}},
		{"hashed order", hashed(), tree.Shape{Depth: 2}},
		{"3072 bits", wide(), tree.Shape{Depth: 2}},
	} {
		s := newState(c.signer, c.shape, quotes)
		l.valid(c.name+": present", s, quotes, keys("AAPL"), roomy)
		l.valid(c.name+": absent", s, quotes, keys("NOSUCH"), roomy)
		l.valid(c.name+": many keys", s, quotes, several, roomy)
		l.add(c.name+": altered value", "forged", s.Signer, keys("AAPL"), s.altered(keys("AAPL"), func(f *proof.Proof) { f.Entries[0].Value[0]++ }))
		l.add(c.name+": altered nonce", "forged", s.Signer, keys("AAPL"), s.altered(keys("AAPL"), func(f *proof.Proof) { f.Entries[0].Nonce[0]++ }))
		if !s.Params.HashedKeys {
			l.valid(c.name+": range", s, quotes, middle, roomy)
			continue
		}
		// A true run of all the entries, which only the key order makes unfit.
		unhashed := *s.Params
		unhashed.HashedKeys = false
		all := must(tree.NewProver(16).Prove(must(tree.New(&unhashed).Apply(s.tree.Snapshot())), &proof.Question{}, roomy))
		l.add(c.name+": range", "forged", s.Signer, span("", ""), all.Append(s.basis.Bytes()))
	}
}

func (l *answerList) times() {
	s, q := newState(plain(), tree.Shape{Depth: 1}, quotes), keys("AAPL")
	seen := func(term, epoch uint64) []byte {
		return s.resigned(func(b *Basis) { b.Stamp = Stamp{term, epoch} }).basis.Bytes()
	}
	for _, c := range []struct {
		name, expect string
		age, maxAge  int64
		seen         []byte
	}{
		{"just within the clock skew", "valid", -2000, 0, nil},
		{"just beyond the clock skew", "future", -2001, 0, nil},
		{"just before expiry", "valid", 9999, 0, nil},
		{"at expiry", "expired", 10000, 0, nil},
		{"just within max-age", "valid", 999, 1000, nil},
		{"at max-age", "expired", 1000, 1000, nil},
		{"max-age does not extend expiry", "expired", 10000, 60000, nil},
		{"the basis seen before", "valid", 0, 0, s.basis.Bytes()},
		{"a later epoch than seen", "valid", 0, 0, seen(2, 411)},
		{"a later term with a lower epoch than seen", "valid", 0, 0, seen(1, 500)},
		{"an earlier epoch than seen", "rolled-back", 0, 0, seen(2, 413)},
		{"an earlier term with a higher epoch than seen", "rolled-back", 0, 0, seen(3, 400)},
		{"another root for the epoch seen", "fork", 0, 0, s.resigned(func(b *Basis) { b.Root[0]++ }).basis.Bytes()},
		{"another log hash for the epoch seen", "fork", 0, 0, s.resigned(func(b *Basis) { b.Log[0]++ }).basis.Bytes()},
	} {
		v := l.add(c.name, c.expect, s.Signer, q, s.answer(q))
		v.Now, v.MaxAge, v.Seen = issued.UnixMilli()+c.age, c.maxAge, c.seen
		if c.expect == "valid" {
			v.Facts = expected(quotes, q)
		}
	}
	later := s.resigned(func(b *Basis) { b.Issued, b.Expires = b.Issued.Add(time.Hour), b.Expires.Add(time.Hour) })
	v := l.add("a fresh basis over an old value", "valid", s.Signer, q, later.answer(q))
	v.Now, v.MaxAge, v.Facts = later.basis.Issued.UnixMilli(), 1000, expected(quotes, q)
}

func (l *answerList) badBases() {
	s, q := newState(plain(), tree.Shape{Depth: 1}, quotes), keys("AAPL")
	good := s.answer(q)
	l.forged("no answer", q)
	l.forged("empty answer", q, []byte{})
	l.forged("basis without a proof", q, good[:BasisSize])
	l.forged("last byte missing", q, good[:len(good)-1])
	l.forged("trailing byte", q, append(bytes.Clone(good), 0))
	l.forged("answer after the last page", q, good, good)
	l.forged("altered expiry", q, flipped(good, 60, 1))
	l.forged("altered signature", q, flipped(good, basisFields, 1))
	l.forged("flag of 2", q, flipped(good, BasisSize+3+2+len("AAPL"), 3))
	l.forged("entry with an extension length", q, flipped(good, bytes.Index(good, []byte("AMZN"))+5, 1))
	signed := func(name string, key *SigningKey, purpose string, at int, mask byte) {
		fields := flipped(good[:basisFields], at, mask)
		l.forged(name, q, slices.Concat(fields, s.sign(key.private(), purpose, fields), good[BasisSize:]))
	}
	signed("basis signed by another key", writerKey, "basis", 0, 0)
	signed("basis signed for another purpose", publisherKey, "ack", 0, 0)
	signed("signed basis of version 2", publisherKey, "basis", 0, 3)
	signed("signed basis with another id", publisherKey, "basis", 1, 1)
	signed("signed basis with an epoch above 2^53", publisherKey, "basis", 42, 0x20)
	signed("signed basis that expires after the year 9999", publisherKey, "basis", 58, 1)
	signed("signed basis with another root", publisherKey, "basis", 96, 1)
	claim := s.resigned(func(b *Basis) { b.Expires = b.Issued.Add(-ClockSkew) }).basis
	l.forged("signed basis that is only a claim to take over", q, append(claim.Bytes(), good[BasisSize:]...))
	signed("signed basis with an extension length", publisherKey, "basis", basisFields-1, 1)

	foreign := newState(other(), tree.Shape{Depth: 1}, quotes)
	l.forged("answer from another dictionary", q, foreign.answer(q))
	l.add("that answer in its own dictionary", "valid", other(), q, foreign.answer(q)).Facts = expected(quotes, q)
	sameRoot := s.resigned(func(b *Basis) { b.Root = foreign.basis.Root })
	l.forged("proof from another dictionary", q, append(sameRoot.basis.Bytes(), foreign.answer(q)[BasisSize:]...))

	late, _ := s.update(tree.Shape{Depth: 1}, tree.Write{Key: "AAPL", Updated: lastTime + 1})
	l.forged("value updated after the year 9999", q, must(late.prover.Prove(late.tree, &proof.Question{Keys: q.keys}, roomy)).Append(late.basis.Bytes()))
}

func hide(s *state, e *proof.Entry) { e.Shown, e.ValueHash = false, s.Params.ValueHash(e.Value) }

func (l *answerList) badEntries() {
	s, q := quoted(), keys("AAPL")
	edit := func(name string, asked, answered question, edit func(*proof.Entry)) {
		l.forged(name, asked, s.altered(answered, func(f *proof.Proof) { edit(&f.Entries[0]) }))
	}
	edit("altered value", q, q, func(e *proof.Entry) { e.Value = []byte("991.24") })
	edit("altered time", q, q, func(e *proof.Entry) { e.Updated++ })
	edit("gap widened over a present key", keys("AMZN"), keys("AB"), func(e *proof.Entry) { e.Next = "B" })
	edit("key ab with value c as key a with value bc", keys("a"), keys("ab"), func(e *proof.Entry) { e.Key, e.Value = "a", []byte("bc") })
	edit("value hidden though asked for", q, q, func(e *proof.Entry) { hide(s, e) })
	edit("nonce 0", q, q, func(e *proof.Entry) { clear(e.Nonce) })
	edit("even nonce", q, q, func(e *proof.Entry) { e.Nonce[1]-- })
	edit("shifted nonce", q, q, func(e *proof.Entry) { e.Nonce[1] += 2 })
	l.forged("value shown though not asked for", keys("AB"), s.answer(q))
	l.forged("gap offered for its own end key", keys("AMZN"), s.answer(keys("AB")))
	l.forged("answer to another question", q, s.answer(keys("MSFT")))
	l.forged("no entries", q, s.altered(q, func(f *proof.Proof) { f.Entries, f.Levels = nil, make([][]proof.Step, 1) }))
	l.forged("group offered as an entry", keys("AB"), s.altered(keys("AB"), func(f *proof.Proof) {
		e, step := &f.Entries[0], f.Levels[0][0]
		exponent := number([]byte(must(s.Params.Suite.Build(s.Params.EntryDigest(e), e.Nonce))))
		accumulation := exponent.Exp(number(step.Witness), exponent, number(s.Params.Group.Modulus()))
		e.ValueHash, e.Nonce, f.Levels = s.Params.GroupDigest(0, element(s.Signer, accumulation)), step.Nonce, f.Levels[1:]
	}))
}

func (l *answerList) badSteps() {
	s, q := quoted(), keys("AAPL")
	edit := func(name string, edit func(*proof.Proof)) { l.forged(name, q, s.altered(q, edit)) }
	n := number(s.Params.Group.Modulus())
	witness := func(name string, to func(w *big.Int) *big.Int) {
		edit(name, func(f *proof.Proof) { f.Levels[0][0].Witness = element(s.Signer, to(number(f.Levels[0][0].Witness))) })
	}
	witness("witness 0", func(w *big.Int) *big.Int { return w.SetInt64(0) })
	witness("witness 1", func(w *big.Int) *big.Int { return w.SetInt64(1) })
	witness("witness N", func(*big.Int) *big.Int { return n })
	witness("witness N-w", func(w *big.Int) *big.Int { return w.Sub(n, w) })
	l.witnessPlusModulus(s, n)
	edit("level dropped from the bottom", func(f *proof.Proof) { f.Levels = f.Levels[1:] })
	edit("level dropped from the top", func(f *proof.Proof) { f.Levels = f.Levels[:2]; f.Levels[1][0].Nonce = nil })
	edit("level repeated", func(f *proof.Proof) { f.Levels = slices.Insert(f.Levels, 0, f.Levels[0]) })
	edit("levels swapped", func(f *proof.Proof) { f.Levels[0], f.Levels[1] = f.Levels[1], f.Levels[0] })
	edit("no levels", func(f *proof.Proof) { f.Levels = nil })
	edit("level without steps", func(f *proof.Proof) { f.Levels[1] = nil })
	edit("step added", func(f *proof.Proof) { f.Levels[0] = append(f.Levels[0], f.Levels[0][0]) })
	edit("step of no members", func(f *proof.Proof) { f.Levels[0][0].Count = 0 })
	edit("step of too many members", func(f *proof.Proof) { f.Levels[0][0].Count = 2 })
	edit("altered nonce of a group", func(f *proof.Proof) { f.Levels[1][0].Nonce[0]++ })
	edit("more claimed after the last key", func(f *proof.Proof) { f.More = true })

	// These two lead to the root, but are not the proof's one encoding.
	all := span("", "")
	l.forged("base sent for a whole group", all, s.altered(all, func(f *proof.Proof) { f.Levels[0][0].Witness = s.Params.Group.Base() }))
	l.forged("base left out for a lone member", q, newState(plain(), tree.Shape{Depth: 1}, nil).altered(q, func(f *proof.Proof) { f.Levels[0][0].Witness = nil }))
}

// witnessPlusModulus looks for a witness to which N can be added without making it longer.
func (l *answerList) witnessPlusModulus(s *state, n *big.Int) {
	for _, key := range slices.Sorted(maps.Keys(quotes)) {
		f := must(s.Params.Parse(s.answer(keys(key))[BasisSize:]))
		for _, steps := range f.Levels {
			if w := number(steps[0].Witness); w.Add(w, n).BitLen() == n.BitLen() {
				steps[0].Witness = element(s.Signer, w)
				l.forged("witness N+w", keys(key), f.Append(s.basis.Bytes()))
				return
			}
		}
	}
	panic("no witness is small enough")
}

// picked returns a sound membership proof for just the entries of the given keys.
func picked(s *state, k ...string) []byte { return s.answer(keys(k...)) }

func (l *answerList) badKeys() {
	s, q := quoted(), keys("AAPL", "IBM", "MSFT")
	l.forged("many keys: first missing", q, picked(s, "IBM", "MSFT"))
	l.forged("many keys: middle missing", q, picked(s, "AAPL", "MSFT"))
	l.forged("many keys: last missing", q, picked(s, "AAPL", "IBM"))
	l.forged("many keys: last missing, but sent next", q, picked(s, "AAPL", "IBM"), picked(s, "MSFT"))
	l.forged("many keys: one added", q, picked(s, "AAPL", "IBM", "MSFT", "NVDA"))
	l.forged("many keys: one repeated", q, s.altered(q, func(f *proof.Proof) {
		f.Entries = slices.Insert(f.Entries, 0, f.Entries[0])
		f.Levels[0] = slices.Insert(f.Levels[0], 0, f.Levels[0][0])
		f.Levels[1][0].Count++
	}))
	l.forged("many keys: an unproved entry", q, s.altered(keys("AAPL", "IBM"), func(f *proof.Proof) {
		f.Entries = append(f.Entries, proof.Entry{Key: "MSFT", Shown: true, Value: []byte("0"), Nonce: []byte{0, 1}})
	}))
	l.forged("many keys: last page missing", several, s.pages(several, cramped)[0])
}

func (l *answerList) badRanges() {
	s, q := quoted(), span("GOOG", "MSFT")
	l.add("range that the next cases alter", "valid", s.Signer, q, picked(s, "GOOG", "IBM", "M&M", "MMM")).Facts = expected(quotes, q)
	l.forged("range: first entry dropped", q, picked(s, "IBM", "M&M", "MMM"))
	l.forged("range: middle entry dropped", q, picked(s, "GOOG", "M&M", "MMM"))
	l.forged("range: cut short without saying so", q, picked(s, "GOOG", "IBM", "M&M"))
	l.forged("range: entry beyond its end", q, picked(s, "GOOG", "IBM", "M&M", "MMM", "MSFT"))
	l.forged("range: entry before its start", q, picked(s, "EMPTZ", "GOOG", "IBM", "M&M", "MMM"))
	l.forged("range: value hidden", q, s.altered(q, func(f *proof.Proof) { hide(s, &f.Entries[1]) }))
	l.forged("range: more claimed at its end", q, s.altered(q, func(f *proof.Proof) { f.More = true }))
	l.forged("range: passed off as empty", span("G", "MSFT"), s.answer(span("G", "GA")))
	// With one group, the order of the entries does not change the accumulation.
	l.forged("range: reordered", q, newState(plain(), tree.Shape{Depth: 1}, quotes).altered(q, func(f *proof.Proof) {
		f.Entries[1], f.Entries[2] = f.Entries[2], f.Entries[1]
	}))

	next, _ := s.update(tree.Shape{Depth: 3}, tree.Write{Key: "MMM", Value: "110.00", Updated: issued.UnixMilli()})
	old := must(s.Params.Parse(s.answer(q)[BasisSize:]))
	l.forged("range: entries spliced from two epochs", q, next.altered(q, func(f *proof.Proof) { f.Entries[3] = old.Entries[3] }))
	pages := s.pages(middle, cramped)
	l.forged("range: pages spliced from two epochs", middle, append(pages[:1:1], next.pages(middle, cramped)[1:]...)...)
	l.forged("range: last page missing", middle, pages[:len(pages)-1]...)
	l.forged("range: first page missing", middle, pages[1:]...)
	l.forged("range: page repeated", middle, append(pages[:1:1], pages...)...)
}
