package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// eachCommand visits every command but the root, and those that cobra supplies.
func eachCommand(parent *cobra.Command, visit func(*cobra.Command)) {
	for _, cmd := range parent.Commands() {
		if cmd.Name() != "completion" && cmd.Name() != "help" {
			visit(cmd)
			eachCommand(cmd, visit)
		}
	}
}

func readManual(t *testing.T) string {
	manual, err := os.ReadFile(filepath.Join("..", "..", "docs", "cli.md"))
	if err != nil {
		t.Fatal(err)
	}
	return string(manual)
}

func TestTheReferenceNamesEveryCommandAndFlag(t *testing.T) {
	manual := readManual(t)
	documented := make(map[string]bool)
	for _, flag := range regexp.MustCompile(`--[a-z0-9-]+`).FindAllString(manual, -1) {
		documented[flag] = true
	}
	root := (&app{printer: newPrinter(os.Stdout, os.Stderr)}).rootCommand()
	eachCommand(root, func(cmd *cobra.Command) {
		name := strings.TrimPrefix(cmd.CommandPath(), "vouch ")
		if !regexp.MustCompile("`(vouch )?" + name + "[ `]").MatchString(manual) {
			t.Errorf("docs/cli.md lacks the command %q", name)
		}
		check := func(flag *pflag.Flag) {
			if !documented["--"+flag.Name] {
				t.Errorf("docs/cli.md lacks the flag --%s of %q", flag.Name, name)
			}
		}
		cmd.LocalFlags().VisitAll(check)
		cmd.InheritedFlags().VisitAll(check)
	})
}
