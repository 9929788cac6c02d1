package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/internal/bench"
)

func main() {
	out := flag.String("out", "", "the `folder` for figure4.svg, figure5.svg and schemes.svg (default: draw nothing)")
	maxKeys := flag.Int("max-keys", 1_000_000, "the largest dictionary to measure")
	flag.Parse()
	if flag.NArg() > 0 || *maxKeys < 3*minKeys {
		fmt.Fprintf(os.Stderr, "experiments: takes no arguments, and --max-keys is at least %d\n", 3*minKeys)
		os.Exit(2)
	}
	ctx := context.Background()
	trapdoor, err := accumulator.GenerateTrapdoor(ctx, 2048)
	if err == nil {
		m := measurer{trapdoor: trapdoor, maxKeys: *maxKeys, plan: bench.Plan{Least: 3, Most: 300, Budget: time.Second}, notes: os.Stderr}
		err = m.run(ctx, *out, os.Stdout)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "experiments:", err)
		os.Exit(1)
	}
}

func (m *measurer) run(ctx context.Context, folder string, out io.Writer) error {
	if folder != "" {
		// This comes first, so that a bad folder does not waste minutes of measuring.
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return err
		}
	}
	search, err := m.primeSearch(ctx)
	if err != nil {
		return err
	}
	var all results
	for i, s := range settings {
		if all[i], err = m.series(ctx, s); err != nil {
			return fmt.Errorf("%s: %w", s.label, err)
		}
	}
	_, err = io.WriteString(out, all.markdown(search))
	if folder != "" {
		for name, f := range all.figures() {
			err = errors.Join(err, os.WriteFile(filepath.Join(folder, name), f.svg(), 0o644))
		}
	}
	return err
}
