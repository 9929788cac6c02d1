package publisher

import (
	"slices"
	"testing"
	"time"
)

func TestSchemesGiveThePapersGroupSizes(t *testing.T) {
	const n = 1 << 24
	for _, c := range []struct {
		scheme Scheme
		sizes  []int // from the entries up, below the root
	}{
		{Scheme{}, []int{256, 256}},
		{Scheme{Depth: 1}, nil},
		{Scheme{Depth: 6}, []int{16, 16, 16, 16, 16}},
		{Scheme{Partition: []float64{0.5, 0.25}}, []int{64, 64}},
		{Scheme{Partition: []float64{2.0 / 3, 1.0 / 3}}, []int{256, 256}},
		{Scheme{Name: "straightforward"}, nil},
		{Scheme{Name: "parameterized"}, []int{4096}},
		{Scheme{Name: "parameterized", Groups: 1024}, []int{16384}},
	} {
		layout, err := c.scheme.Layout()
		if err != nil {
			t.Fatal(err)
		}
		var sizes []int
		for level, members := 0, n; level < layout.Depth-1; level++ {
			sizes = append(sizes, layout.Target(level, n, members))
			members /= sizes[level]
		}
		if !slices.Equal(sizes, c.sizes) {
			t.Errorf("%+v has groups of %v, want %v", c.scheme, sizes, c.sizes)
		}
	}
}

func TestSettingsThatMakeNoSenseAreRefused(t *testing.T) {
	for _, s := range []Scheme{
		{Name: "merkle"}, {Depth: -1}, {Depth: 7}, {Groups: 3}, {Name: "parameterized", Groups: -1},
		{Name: "precomputed", Depth: 2}, {Name: "straightforward", Precompute: true},
		{Partition: []float64{0.25, 0.5}}, {Partition: []float64{1}}, {Partition: []float64{0.5, 0}},
		{Partition: []float64{0.5}, Depth: 3}, {Partition: []float64{0.6, 0.5, 0.4, 0.3, 0.2, 0.1}},
	} {
		if _, err := s.Layout(); err == nil {
			t.Errorf("%+v was accepted", s)
		}
	}
}

func TestASchemeThatCannotKeepUpIsToldABetterOne(t *testing.T) {
	for _, c := range []struct {
		scheme       Scheme
		copes, fails int
	}{
		{Scheme{Name: "straightforward"}, 2_000, 12_000},
		{Scheme{Name: "precomputed"}, 500, 12_000},
		{Scheme{Name: "parameterized"}, 100_000, 10_000_000},
		{Scheme{Name: "parameterized", Groups: 2}, 500, 12_000},
	} {
		layout, _ := c.scheme.Layout()
		if got := suggestScheme(layout, c.copes, time.Millisecond); got != "" {
			t.Errorf("%+v at %d keys is told %q", c.scheme, c.copes, got)
		}
		if got := suggestScheme(layout, c.fails, defaultInterval); got != "publisher.Config.Scheme hierarchical publisher.Scheme.Depth 3" {
			t.Errorf("%+v at %d keys is told %q", c.scheme, c.fails, got)
		}
	}
	if layout, _ := (Scheme{}).Layout(); suggestScheme(layout, 100_000_000, defaultInterval) != "" {
		t.Error("the default is told to change")
	}
}
