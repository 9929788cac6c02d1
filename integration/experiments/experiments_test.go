package main

import (
	"encoding/xml"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func TestTheFitRecoversAKnownExponent(t *testing.T) {
	for _, want := range []float64{0, 1. / 3, 0.5, 1} {
		var points []point
		for i, n := range sizes(1_000_000) {
			noise := 1 + 0.05*float64(i%3-1)
			points = append(points, point{n, [costs]float64{queryTime: 7e-6 * math.Pow(float64(n), want) * noise}})
		}
		if got := exponent(points, queryTime); !(math.Abs(got-want) < 0.01) {
			t.Errorf("n^%.3f is fitted as n^%.3f", want, got)
		}
	}
}

func TestSizesEndAtTheLimit(t *testing.T) {
	for limit, want := range map[int][]int{300: {100, 300}, 2000: {100, 300, 1000, 2000}} {
		if got := sizes(limit); !slices.Equal(got, want) {
			t.Errorf("up to %d: %v", limit, got)
		}
	}
}

func TestAnAxisSpansWholeDecades(t *testing.T) {
	a := newAxis([]float64{0.001, 0.03}, 100, 0)
	if a.low != -3 || a.high != -1 || math.Abs(a.at(0.01)-50) > 1e-6 {
		t.Errorf("the axis is %+v", a)
	}
	if got := formatScaled(0.001, 1e-6, " µs", " ms", " s"); got != "1 ms" {
		t.Errorf("a millisecond is labelled %q", got)
	}
}

func TestATinyRunPrintsEverySettingAndDrawsEveryFigure(t *testing.T) {
	m := measurer{trapdoor: rig.Init(t, publisher.InitConfig{}).Signer.Trapdoor, maxKeys: 150, notes: io.Discard}
	folder := t.TempDir()
	table := new(strings.Builder)
	rig.Must(t, m.run(t.Context(), folder, table))
	finite := func(text string) bool { return !strings.Contains(text, "NaN") && !strings.Contains(text, "Inf") }
	for _, s := range settings {
		if !strings.Contains(table.String(), "| "+s.label+" | 100 to 150 |") || !finite(table.String()) {
			t.Fatalf("no finite row for %s in:\n%s", s.label, table)
		}
	}
	for name, curves := range map[string]int{"figure4.svg": 5, "figure5.svg": 6, "schemes.svg": 4 * len(settings)} {
		data := rig.ReadFile(t, folder, name)
		var drawing struct {
			XMLName xml.Name   `xml:"http://www.w3.org/2000/svg svg"`
			Lines   []struct{} `xml:"polyline"`
		}
		rig.Must(t, xml.Unmarshal(data, &drawing))
		// The logarithm of a cost that is not positive would not be finite.
		if len(drawing.Lines) <= curves || !finite(string(data)) {
			t.Errorf("%s has %d lines for %d curves and a legend, or a point off the plane", name, len(drawing.Lines), curves)
		}
	}
}
