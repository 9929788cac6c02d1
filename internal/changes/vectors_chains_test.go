package changes_test

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/changes/changestest"
)

// A script writes one chain vector. Its outcomes are stated here, and its changes come from the
// log's plain map, so the code under test has no say in either.
type script struct {
	changestest.ChainVector
	log          *changestest.Log
	question     proof.Question
	proven, last events.Stamp
}

var storyKeys = []string{"a", "b", "c", "gone", "other"}

// longerStory is story for any dictionary. Epochs 10 to 13 are a fourth span.
func longerStory(s *events.Signer) *changestest.Log {
	log := changestest.NewLog(s)
	for _, writes := range []string{"a=1 b=1", "other=2", "a=3 b=3", "c=4", "a=5", "gone=6", "gone", "b", "", "a= b=10 c=10", "", "", "other c"} {
		log.Write(strings.Fields(writes)...)
	}
	return log
}

func newScript(s *events.Signer, name string, start uint64, asked proof.Question) *script {
	c := &script{log: longerStory(s)}
	c.Name = name
	c.Trust = trustFile(s)
	for _, key := range asked.Keys {
		c.Keys = append(c.Keys, changestest.Hex(key))
	}
	if asked.Keys == nil {
		c.Range = map[string]changestest.Hex{"from": changestest.Hex(asked.From), "to": changestest.Hex(asked.To)}
	}
	c.question = c.Question(s.Params)
	first := c.log.Epochs[start]
	c.Basis = first.Basis.Bytes()
	c.proven = first.Basis.Stamp
	c.last = c.proven
	c.State = append([]changestest.Row{}, c.rows(first, slices.Sorted(maps.Keys(first.Entries)))...)
	return c
}

// rows returns the states, after an epoch, of those of the positions that are asked about.
func (c *script) rows(e *changestest.Epoch, positions []string) (rows []changestest.Row) {
	for _, position := range positions {
		if !changestest.Asks(c.question, position) {
			continue
		}
		key := storyKeys[slices.IndexFunc(storyKeys, func(key string) bool { return c.log.Signer.Params.Position(key) == position })]
		row := changestest.Row{Key: changestest.Hex(key)}
		if entry := e.Entries[position]; entry.Present {
			row = changestest.NewRow(key, entry.Value, entry.Updated)
		}
		rows = append(rows, row)
	}
	return rows
}

// add appends a proof whose statement ends with an epoch, and the outcome that it must have.
func (c *script) add(epoch uint64, page []byte, expect string) *script {
	e := c.log.Epochs[epoch]
	outcome := changestest.Outcome{Expect: expect}
	if (expect == "renewed" || expect == "lone") && c.last.Before(e.Basis.Stamp) {
		var changed []string
		for _, change := range e.Changes {
			changed = append(changed, change.Position)
		}
		outcome.Changes = c.rows(e, changed)
		c.last = e.Basis.Stamp
	}
	if expect == "renewed" {
		c.proven = e.Basis.Stamp
	}
	outcome.Proven = changestest.StampText(c.proven)
	outcome.Last = changestest.StampText(c.last)
	c.Steps = append(c.Steps, changestest.Step{Outcome: outcome, Proof: page})
	return c
}

// push appends whole proofs, given as in "epoch 3 lone, span 5 renewed".
func (c *script) push(steps string) *script {
	for step := range strings.SplitSeq(steps, ",") {
		words := strings.Fields(step)
		epoch, _ := strconv.ParseUint(words[1], 10, 64)
		prove := c.log.EpochProof
		if words[0] == "span" {
			prove = c.log.SpanProof
		}
		c.add(epoch, prove(c.question, epoch, onePage)[0], words[2])
	}
	return c
}

// takeOver starts term 2 from epoch 3. Its claim is epoch 4, and it writes epochs 5 and 6.
func (c *script) takeOver() *script {
	c.log.TakeOver(3)
	c.log.Write("a=new")
	c.log.Write("c=new")
	return c
}

// page appends the proof of an epoch for only one of the question's positions.
func (c *script) page(epoch uint64, position int, expect string) *script {
	return c.add(epoch, c.log.EpochProof(keys(c.question.Keys[position]), epoch, onePage)[0], expect)
}

func keyScripts(s *events.Signer) []*script {
	begin := func(name string, start uint64) *script {
		return newScript(s, name+", in "+s.Name(), start, keys("gone", "a", "c", "b", "a"))
	}
	three := func(name string) *script { return newScript(s, name+", in "+s.Name(), 9, keys("a", "b", "c")) }
	altered := begin("an altered value", 2)
	page := altered.log.EpochProof(altered.question, 3, onePage)[0]
	return []*script{
		begin("each epoch in turn", 0).push("epoch 1 renewed, epoch 2 renewed, epoch 3 renewed"),
		begin("lone epochs and then their span", 1).push("epoch 3 lone, epoch 4 lone, epoch 5 lone, span 5 renewed"),
		begin("repeats", 1).push("epoch 3 lone, epoch 3 nothing, epoch 1 nothing, span 1 nothing"),
		begin("a lone epoch proven by single epochs", 1).push("epoch 3 lone, epoch 4 lone, epoch 2 renewed, epoch 3 renewed"),
		begin("a change before the one that it builds on", 1).push("epoch 5 missing, epoch 3 lone"),
		begin("the last change held back", 1).push("epoch 3 lone, epoch 4 lone, span 5 missing, epoch 5 lone, span 5 renewed"),
		begin("a skipped change, exposed by the span", 1).push("epoch 4 lone, span 5 withheld"),
		begin("a skipped change that comes late", 1).push("epoch 4 lone, epoch 3 withheld"),
		begin("a key that came and went unseen", 5).push("epoch 8 lone, span 9 withheld"),
		begin("a start within a span", 3).push("epoch 4 renewed, span 5 missing, epoch 5 renewed"),
		begin("a span that began before the chain", 8).push("span 9 renewed"),
		begin("a span after one that was left out", 4).push("epoch 6 lone, epoch 7 lone, epoch 8 lone, span 9 nothing"),
		begin("an empty value, and a key that a span changed twice", 9).push("epoch 10 renewed, span 13 missing, epoch 13 lone, span 13 renewed"),
		begin("a takeover from the proven epoch", 3).takeOver().push("epoch 6 missing, epoch 5 renewed, epoch 6 renewed"),
		begin("a takeover from a later epoch", 2).takeOver().push("epoch 5 missing, epoch 3 renewed, epoch 5 renewed"),
		begin("a takeover from a lone epoch", 1).takeOver().push("epoch 3 lone, epoch 5 missing, epoch 2 renewed, epoch 3 renewed, epoch 5 renewed"),
		begin("a takeover that abandons the proven epoch", 4).takeOver().push("epoch 5 abandoned"),
		begin("a takeover that abandons a lone epoch", 1).push("epoch 4 lone").takeOver().push("epoch 5 abandoned"),
		three("one write in three pages").page(10, 0, "partial").page(10, 1, "partial").page(10, 2, "renewed"),
		three("pages early and repeated").page(10, 2, "nothing").page(10, 0, "partial").page(10, 0, "nothing").push("epoch 10 renewed"),
		altered.add(3, flipped(page, len(page)-1), "forged").push("epoch 3 renewed"),
	}
}

func rangeScripts() []*script {
	begin := func(name string, start uint64, from, to string) *script {
		return newScript(signer, name, start, proof.Question{From: from, To: to})
	}
	closed := begin("a changed key behind a closed leaf", 2, "a", "b")
	return []*script{
		begin("every key", 0, "", "").push("epoch 1 renewed, epoch 2 renewed, epoch 3 renewed, epoch 4 renewed"),
		begin("a range leaves out its end", 1, "b", "c").push("epoch 3 lone, epoch 4 nothing, span 5 renewed, epoch 8 lone, span 9 renewed"),
		begin("a prefix that gains and loses a key", 5, "g", "h").push("epoch 6 renewed, epoch 7 renewed, span 9 renewed"),
		begin("a range in which nothing happens", 1, "d", "e").push("span 5 renewed, span 13 nothing, span 9 renewed, span 13 renewed"),
		begin("an empty range", 1, "c", "b").push("span 5 renewed"),
		begin("a deletion shown by a span alone", 9, "o", "p").push("span 13 renewed"),
		begin("a new key held back from a range", 1, "c", "d").push("span 5 missing, epoch 4 lone, span 5 renewed"),
		closed.add(3, closed.log.EpochProof(keys("a0"), 3, onePage)[0], "nothing"),
	}
}

func chainVectors() (vectors []changestest.ChainVector) {
	for _, c := range slices.Concat(keyScripts(signer), keyScripts(changestest.Signer("hashed", "hashed")), rangeScripts()) {
		vectors = append(vectors, c.ChainVector)
	}
	return vectors
}
