package manual

import (
	"errors"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
)

// fragmentPrelude declares what a snippet may use if it is not a whole program.
const fragmentPrelude = `package fragment

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/client/revocation"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

var (
	ctx  context.Context
	conn *nats.Conn
	c    *client.Client
)

func must[T any](v T, err error) T { return v }
`

// A compiler type-checks snippets against the packages in the working tree.
type compiler struct {
	files    *token.FileSet
	importer types.Importer
}

func newCompiler(t *testing.T) *compiler {
	rig.ListSources(t)
	cmd := exec.CommandContext(t.Context(), "go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}", "./cmd/vouch")
	cmd.Dir = rig.Root()
	cmd.Stderr = t.Output()
	listing, err := cmd.Output()
	rig.Must(t, err)
	exports := make(map[string]string)
	for line := range strings.Lines(string(listing)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	files := token.NewFileSet()
	lookUp := func(path string) (io.ReadCloser, error) {
		if exports[path] == "" {
			return nil, errors.New("a snippet may import only what the binary does")
		}
		return os.Open(exports[path])
	}
	return &compiler{files: files, importer: importer.ForCompiler(files, "gc", lookUp)}
}

// compile checks a whole program, or else a fragment that consists of statements.
// Its errors give positions in the page.
func (c *compiler) compile(pageName string, b block) error {
	source := fmt.Sprintf("//line %s:%d\n%s\n", pageName, b.line, strings.Join(b.lines, "\n"))
	isProgram := strings.Contains(source, "\npackage ")
	if !isProgram {
		source = fragmentPrelude + "func _() {\n" + source + "}\n"
	}
	file, err := parser.ParseFile(c.files, "snippet.go", source, 0)
	if err != nil {
		return err
	}
	var problems []error
	config := types.Config{Importer: c.importer, Error: func(err error) {
		// A fragment uses only some of the prelude's imports, and may end on a declaration.
		if isProgram || !strings.Contains(err.Error(), " and not used") {
			problems = append(problems, err)
		}
	}}
	_, _ = config.Check("snippet", c.files, []*ast.File{file}, nil) // config.Error has had each error
	return errors.Join(problems...)
}

func TestEveryGoSnippetCompiles(t *testing.T) {
	t.Parallel()
	c := newCompiler(t)
	snippets := 0
	for _, p := range readManual(t) {
		for _, b := range p.blocks {
			if b.language != "go" {
				continue
			}
			snippets++
			if err := c.compile(p.name, b); err != nil {
				t.Error(err)
			}
		}
	}
	if snippets == 0 {
		t.Error("the manual has no Go snippets")
	}

	for name, source := range map[string]string{
		"a missing method":           `c.Fetch(ctx, "AAPL")`,
		"a wrong argument":           `c.Put(ctx, "AAPL", "191.24")`,
		"a syntax error":             `if {`,
		"a program's unused import":  "package main\nimport \"os\"\nfunc main() {}",
		"a program's missing import": "package main\nfunc main() { fmt.Println() }",
	} {
		if c.compile("broken.md", block{line: 1, lines: []string{source}}) == nil {
			t.Errorf("a snippet with %s compiles", name)
		}
	}
}
