package main

import (
	"bufio"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/internal/demo"
)

func (a *app) demoCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "demo [FILE]", Short: "Run the whole pipeline once, on simulated quotes or on FILE", Args: cobra.MaximumNArgs(1)}
	var config demo.Config
	address := cmd.Flags().String("http", "", "then keep running, with the quote board on this `HOST:PORT`")
	cmd.Flags().DurationVar(&config.Duration, "duration", 7*time.Second, "how long the rows stream")
	options := a.ingestFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if config.Duration <= 0 {
			return usagef("--duration must be above zero")
		}
		for _, name := range readingFlags {
			if len(args) == 0 && cmd.Flags().Changed(name) {
				return usagef("--%s says how to read a FILE, and none is given", name)
			}
		}
		subject := "simulated quotes (not market data)"
		if len(args) > 0 {
			in, err := openInput(args[0])
			if err != nil {
				return err
			}
			defer func() { _ = in.Close() }()
			subject = inputName(args[0])
			options.Name = subject
			config.Input = in
			config.Reading = *options
		}
		if config.Listener, err = listenHTTP(*address); err != nil {
			return err
		}
		done := func() {}
		config.Begin = func(what string) { _, done = a.progress(what, -1) }
		table := movingTable{out: a.out}
		if !a.json && a.onTerminal && os.Getenv("TERM") != "dumb" {
			config.Moved = func(lines []string) {
				done()
				table.draw(lines)
			}
		}
		config.Report = func(step demo.Step) {
			done()
			table.draw(nil)
			if step.Name == "start" && !a.json {
				a.linef("vouch demo: the real pipeline, on %s", subject)
				a.line()
			}
			a.demoStep(step)
			_ = a.flush() // a failure shows again at the end
		}
		err = demo.Run(cmd.Context(), config)
		done()
		table.draw(nil)
		if err == nil && !a.json && *address == "" {
			a.line()
			a.line("Every step passed. Next: 'vouch up', and in another terminal")
			a.line("'vouch put AAPL 191.24' and 'vouch get AAPL'.")
		}
		return err
	}
	return cmd
}

// A movingTable is some lines at the foot of a terminal, which are redrawn in place.
type movingTable struct {
	out   *bufio.Writer
	lines int
}

// draw replaces the table. With no lines, it erases it.
func (t *movingTable) draw(lines []string) {
	const upAndErase = "\r\x1b[%dA\x1b[J"
	if t.lines > 0 {
		_, _ = fmt.Fprintf(t.out, upAndErase, t.lines)
	}
	for _, line := range lines {
		_, _ = fmt.Fprintf(t.out, "%-7s %s\n", "", line)
	}
	t.lines = len(lines)
	_ = t.out.Flush() // a failure shows again at the end
}

func (a *app) demoStep(step demo.Step) {
	if a.json {
		a.object(step)
		return
	}
	name := step.Name
	for line := range strings.SplitSeq(step.Text, "\n") {
		a.linef("%-7s %s", name, line)
		name = ""
	}
}
