package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var flagName = regexp.MustCompile(`--[a-z][a-z0-9-]*`)

// eachLibraryString visits the string literals of the packages that a program can use without the command.
func eachLibraryString(t *testing.T, visit func(where token.Position, text string)) {
	root := filepath.Join("..", "..")
	others := []string{"cmd", "integration", "rig", "testdata", "node_modules", ".git"}
	files := token.NewFileSet()
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains(others, entry.Name()):
			return fs.SkipDir
		case !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for node := range ast.Preorder(file) {
			if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING {
				visit(files.Position(literal.Pos()), literal.Value)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestLibraryMessagesNameNoFlags(t *testing.T) {
	eachLibraryString(t, func(where token.Position, text string) {
		if flag := flagName.FindString(text); flag != "" {
			t.Errorf("%v names %s; name the Go field, which nameFlags turns into the flag", where, flag)
		}
	})
}

func TestEverySettingThatALibraryAdvisesHasAFlag(t *testing.T) {
	exists := make(map[string]bool)
	eachCommand((&app{printer: newPrinter(os.Stdout, os.Stderr)}).rootCommand(), func(cmd *cobra.Command) {
		note := func(flag *pflag.Flag) { exists["--"+flag.Name] = true }
		cmd.LocalFlags().VisitAll(note)
		cmd.InheritedFlags().VisitAll(note)
	})
	advised := 0
	eachLibraryString(t, func(where token.Position, text string) {
		for _, flag := range flagName.FindAllString(nameFlags(text), -1) {
			advised++
			if !exists[flag] {
				t.Errorf("%v would advise %s, which no command has", where, flag)
			}
		}
	})
	if advised == 0 {
		t.Error("no message advises a setting")
	}
}
