package tree

import (
	"bytes"
	"context"
	"errors"
	"testing"
)

func TestEveryWrongRepresentativeIsAMismatch(t *testing.T) {
	eachShape(t, func(t *testing.T, layout Layout) {
		old := build(t, layout, puts(20)...)
		_, delta := update(t, old, layout, Write{Key: key(15)}, Write{Key: key(150), Delete: true})
		for i, g := range newDraft(delta).groups {
			for name, spoil := range map[string]func([]byte){
				"digest": func(b []byte) { b[5] ^= 1 },
				"nonce":  func(b []byte) { b[len(b)-1] ^= 2 },
				"even":   func(b []byte) { b[len(b)-1] ^= 1 },
				"zero":   func(b []byte) { clear(b) },
			} {
				if len(g.Representative) == 0 {
					continue
				}
				d := newDraft(delta)
				spoil(d.groups[i].Representative)
				tree := apply(t, old, d.delta())
				if err := tree.Audit(t.Context(), old); !errors.Is(err, ErrMismatch) {
					t.Errorf("Audit, group %d, %s: got %v", i, name, err)
				}
				// Verify tries one witness of a group, which may be another member's.
				if err := tree.Verify(t.Context(), old); !errors.Is(err, ErrMismatch) && (!layout.Precompute || name != "nonce") {
					t.Errorf("Verify, group %d, %s: got %v", i, name, err)
				}
			}
		}
	})
}

func TestAWrongEntryIsAMismatchAndIsNeverProved(t *testing.T) {
	eachShape(t, func(t *testing.T, layout Layout) {
		old := build(t, layout, puts(20)...)
		_, delta := update(t, old, layout, Write{Key: key(50), Value: "new"})
		for name, spoil := range map[string]func(*EntryChange){
			"value": func(c *EntryChange) { c.Value = "forged" },
			"time":  func(c *EntryChange) { c.Updated++ },
			"nonce": func(c *EntryChange) { c.Nonce[1] ^= 2 },
		} {
			d := newDraft(delta)
			spoil(&d.entries[0])
			tree := apply(t, old, d.delta())
			if err := tree.Audit(t.Context(), old); !errors.Is(err, ErrMismatch) {
				t.Errorf("Audit, %s: got %v", name, err)
			}
			if errors.Is(tree.Verify(t.Context(), old), ErrMismatch) {
				continue
			}
			if !layout.witnessed(layout.top()) {
				t.Errorf("Verify, %s: no mismatch", name)
			}
			for _, q := range [][]string{{key(50)}, {key(40), key(50), key(60)}, append(model{}.write(puts(20)...).keys(), "a")} {
				if _, err := NewProver(8).Prove(tree, new(keys(q...)), roomy); !errors.Is(err, ErrMismatch) {
					t.Errorf("Prove, %s, %d keys: got %v", name, len(q), err)
				}
			}
		}
	})
}

func TestVerifyCoversEveryEpochSinceTheLastVerifiedTree(t *testing.T) {
	verified := build(t, standard, puts(60)...)
	next, first := update(t, verified, standard, Write{Key: key(0), Value: "1"})
	_, second := update(t, next, standard, Write{Key: key(590), Value: "2"})
	d := newDraft(first)
	d.entries[0].Value = "forged"
	between := apply(t, verified, d.delta())
	tree := apply(t, between, second)
	for _, since := range []*Tree{nil, New(verified.params), verified} {
		if err := tree.Verify(t.Context(), since); !errors.Is(err, ErrMismatch) {
			t.Errorf("got %v", err)
		}
	}
	if err := tree.Verify(t.Context(), between); err != nil {
		t.Errorf("groups shared with the verified tree were recomputed: %v", err)
	}
}

func TestAWrongSentWitnessIsCaughtBeforeUse(t *testing.T) {
	for _, layout := range []Layout{precomputed, parameterized, hierarchical(2, true)} {
		writes := puts(8)
		good, m := build(t, layout, writes...), model{}.write(writes...)
		size := good.params.Group.Size()
		for name, spoil := range map[string]func([]byte){
			"flipped":   func(w []byte) { w[size-1] ^= 1 },
			"zero":      func(w []byte) { clear(w) },
			"too large": func(w []byte) { copy(w, bytes.Repeat([]byte{0xff}, size)) },
		} {
			caught := 0
			for i, member := range good.root.members {
				d := newDraft(good.Snapshot())
				spoil(d.groups[len(d.groups)-1].Witnesses[i*size:][:size])
				bad := apply(t, New(good.params), d.delta())
				if err := bad.Audit(t.Context(), nil); !errors.Is(err, ErrMismatch) {
					t.Errorf("%+v, %s: Audit gave %v", layout.Shape, name, err)
				}
				if bad.Verify(t.Context(), nil) != nil {
					caught++
				}
				a, q := newAsker(), keys(member.key+"\x00")
				if _, err := a.prover.Prove(bad, &q, roomy); !errors.Is(err, ErrMismatch) {
					t.Errorf("%+v, %s: Prove gave %v", layout.Shape, name, err)
				}
				// The failure must not outlive the witness that caused it.
				a.ask(t, good, m, q, roomy)
			}
			if caught != 1 {
				t.Errorf("%+v, %s: Verify tried %d of the root's witnesses, want 1", layout.Shape, name, caught)
			}
		}
	}
}

func TestVerifyStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := build(t, standard).Verify(ctx, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
