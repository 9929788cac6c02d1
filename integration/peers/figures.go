package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/internal/bench"
)

// A section is figures that are measured together.
type section struct {
	title   string
	group   string // a name that chooses it along with others, if any
	million bool   // it takes a million keys
	measure func(*measurer, context.Context) (results, error)
	figures []figure
}

type figure struct {
	name, what string
	// The target, if any, is a lower bound for each kernel or one upper bound for all.
	least lowerBounds
	most  float64
	// none says that the figure counts faults, of which there must be none.
	none bool
	// mayBeZero marks a count or a difference, which a sound run may put at 0 or just below.
	mayBeZero bool
}

// lowerBounds holds a target for each kernel. Any other kernel has the portable one's.
type lowerBounds struct{ ifma, adx, portable float64 }

func (b lowerBounds) forKernel(kernel string) float64 {
	switch kernel {
	case "avx512-ifma":
		return b.ifma
	case "mulx-adx":
		return b.adx
	}
	return b.portable
}

// missingTag returns the build tag that a figure needs and this build lacks, if any.
func missingTag(figureName string) string {
	for tag, built := range map[string]*library{"gmp": gmp, "openssl": openSSL} {
		if built == nil && strings.Contains(figureName, tag) {
			return tag
		}
	}
	return ""
}

var sections = []section{exponentiation, primeSearch, groupAccumulation, reads, updates, pipeline, answers, latency,
	marketDelay, marketCrowd, marketGets, marketFlood, expiry, history, millionInMemory, millionInPipeline}

// choose returns the sections that have one of the comma-separated figures, or by default all.
func choose(only string, quick bool) ([]section, error) {
	names := strings.FieldsFunc(only, func(r rune) bool { return r == ',' || r == ' ' })
	has := func(s section, name string) bool {
		return name == s.group || slices.ContainsFunc(s.figures, func(f figure) bool { return f.name == name })
	}
	for _, name := range names {
		if !slices.ContainsFunc(sections, func(s section) bool { return has(s, name) }) {
			return nil, fmt.Errorf("no figure is named %q", name)
		}
		if tag := missingTag(name); tag != "" {
			return nil, fmt.Errorf("%s needs a build with -tags %s", name, tag)
		}
	}
	return slices.DeleteFunc(slices.Clone(sections), func(s section) bool {
		if len(names) == 0 {
			return quick && s.million
		}
		return !slices.ContainsFunc(names, func(name string) bool { return has(s, name) })
	}), nil
}

// results holds figures by name.
type results map[string]float64

func (r results) writeJSON(w io.Writer) error {
	object := map[string]any{"kernel": accumulator.Kernel(), "cores": runtime.GOMAXPROCS(0), "go": runtime.Version()}
	for name, value := range r {
		object[name] = value
	}
	return json.NewEncoder(w).Encode(object)
}

func (r results) writeTable(w io.Writer) error {
	var text strings.Builder
	fmt.Fprintf(&text, "kernel %s, %d cores, %s\n", accumulator.Kernel(), runtime.GOMAXPROCS(0), runtime.Version())
	for _, s := range sections {
		heading := "\n" + s.title + "\n"
		for _, f := range s.figures {
			if value, ok := r[f.name]; ok {
				fmt.Fprintf(&text, "%s  %-30s %9s  %-14s %s\n", heading, f.name, bench.FormatNumber(value), f.verdict(value, accumulator.Kernel()), f.what)
				heading = ""
			}
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func (f figure) verdict(value float64, kernel string) string {
	least := f.least.forKernel(kernel)
	word := map[bool]string{true: "met", false: "MISSED"}
	switch {
	case f.none:
		return "none " + word[value == 0]
	case least > 0:
		return fmt.Sprintf("≥ %g %s", least, word[value >= least])
	case f.most > 0:
		return fmt.Sprintf("≤ %g %s", f.most, word[value <= f.most])
	}
	return ""
}
