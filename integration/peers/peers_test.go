package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/internal/bench"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func TestMain(m *testing.M) {
	runRoleIfAsked()
	os.Exit(m.Run())
}

func TestATinyRunGivesEveryFigureAndNoOther(t *testing.T) {
	m := &measurer{trapdoor: rig.Init(t, publisher.InitConfig{}).Signer.Trapdoor, small: 30, usual: 100, large: 200, huge: 4000,
		rounds: 1, scaleRounds: 1, roundTime: 20 * time.Millisecond, watchers: 2, marketTime: 100 * time.Millisecond, marketDrain: time.Second}
	all, err := m.measure(t.Context(), sections, io.Discard)
	rig.Must(t, err)
	var encoded, table bytes.Buffer
	rig.Must(t, all.writeJSON(&encoded)) // which refuses what is not finite
	rig.Must(t, all.writeTable(&table))
	var object map[string]any
	rig.Must(t, json.Unmarshal(encoded.Bytes(), &object))
	if object["kernel"] != accumulator.Kernel() {
		t.Errorf("the kernel is given as %v", object["kernel"])
	}

	for _, name := range strings.Fields(`exp_vs_big prime_vs_big group_vs_big verify_vs_big_exp
		updates_vs_iavl_12k updates_vs_iavl_1m pipeline_vs_kv answers_vs_echo`) {
		if _, ok := object[name].(float64); !ok {
			t.Errorf("the headline figure %s is missing", name)
		}
	}
	for _, s := range sections {
		for _, f := range s.figures {
			if missingTag(f.name) != "" {
				continue
			}
			if value, ok := object[f.name].(float64); !ok || value <= 0 && !f.none && !f.mayBeZero || !strings.Contains(table.String(), " "+f.name+" ") {
				t.Errorf("%s is %v, or is not in the table", f.name, object[f.name])
			}
			delete(all, f.name)
		}
	}
	if len(all) > 0 {
		t.Errorf("no section lists these: %v", all)
	}
}

func TestFlagsChooseSections(t *testing.T) {
	quick, err := choose("", true)
	rig.Must(t, err)
	if len(quick) != len(sections)-2 {
		t.Errorf("--quick keeps %d of %d sections", len(quick), len(sections))
	}
	named, err := choose("updates_vs_iavl_1m,exp_us,exp_vs_big", true)
	rig.Must(t, err)
	if len(named) != 2 || named[0].title != exponentiation.title || named[1].title != millionInMemory.title {
		t.Errorf("--only chose %v", named)
	}
	if _, err := choose("exp", false); err == nil {
		t.Error("an unknown figure was accepted")
	}
}

func TestTheBaselinesReallyCheck(t *testing.T) {
	baselines, err := newBaselines(10)
	rig.Must(t, err)
	for _, b := range baselines {
		t.Run(b.name, func(t *testing.T) {
			work := bench.NewWorkload(10)
			_, err = b.publish(work.Writes(10))
			rig.Must(t, err)
			proof, err := b.prove(bench.Key(1))
			rig.Must(t, err)
			root, err := b.open(b.signedRoot)
			rig.Must(t, err)
			rig.Must(t, b.check(root, bench.Key(1), proof))
			if b.check(root, bench.Key(2), proof) == nil {
				t.Error("one key's proof passed for another")
			}

			_, err = b.publish(work.Writes(10))
			rig.Must(t, err)
			root, err = b.open(b.signedRoot)
			rig.Must(t, err)
			if b.check(root, bench.Key(1), proof) == nil {
				t.Error("the proof of an old value passed")
			}
			b.signedRoot[0] ^= 1
			if _, err := b.open(b.signedRoot); err == nil {
				t.Error("an altered root passed")
			}
		})
	}
}

func TestVerdictsNameAMiss(t *testing.T) {
	atLeast := figure{least: lowerBounds{ifma: 3, adx: 2, portable: 1}}
	atMost := figure{most: 12}
	for want, got := range map[string]string{
		"≥ 3 MISSED":  atLeast.verdict(2, "avx512-ifma"),
		"≥ 2 met":     atLeast.verdict(2, "mulx-adx"),
		"≥ 2 MISSED":  atLeast.verdict(1.9, "mulx-adx"),
		"≥ 1 met":     atLeast.verdict(1.9, "portable"),
		"none met":    figure{none: true}.verdict(0, "portable"),
		"none MISSED": figure{none: true}.verdict(1, "portable"),
		"≤ 12 met":    atMost.verdict(12, "portable"),
		"≤ 12 MISSED": atMost.verdict(13, "portable"),
		"":            figure{}.verdict(1, "portable"),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAMissedTickIsCounted(t *testing.T) {
	s := schedule{Symbols: symbolsPerWatcher}
	if got := s.missed([]int{1, 2, 3}, [][]int{{1, 2, 3}, {1, 3, 4}}, false); got != 1 {
		t.Errorf("%d ticks are counted as missed, want 1", got)
	}
}
