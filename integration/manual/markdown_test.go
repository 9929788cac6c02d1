package manual

import (
	"io/fs"
	"os"
	"path"
	"reflect"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
)

// A page is a Markdown file, split into prose and code.
type page struct {
	name   string // from the repository's root, with slashes
	prose  string // the text, with an empty line for each line of a block
	blocks []block
}

// A block is a fenced block of code.
type block struct {
	language string
	line     int // of the first line inside the fence, from 1
	lines    []string
	// instruction is the X of a comment "<!-- test: X -->" on the line before the fence.
	instruction string
}

func parsePage(name, text string) page {
	p := page{name: name}
	var (
		prose    strings.Builder
		open     *block
		indent   string
		previous string
	)
	for i, line := range strings.Split(text, "\n") {
		language, isFence := strings.CutPrefix(strings.TrimSpace(line), "```")
		switch {
		case isFence && open == nil:
			open = &block{language: language, line: i + 2}
			indent = line[:strings.Index(line, "```")]
			if comment, ok := strings.CutPrefix(previous, "<!-- test: "); ok {
				open.instruction = strings.TrimSuffix(comment, " -->")
			}
		case isFence:
			p.blocks = append(p.blocks, *open)
			open = nil
		case open != nil:
			open.lines = append(open.lines, strings.TrimPrefix(line, indent))
		default:
			prose.WriteString(line)
		}
		prose.WriteByte('\n')
		previous = line
	}
	p.prose = prose.String()
	return p
}

func readPage(t *testing.T, name string) page {
	return parsePage(name, string(rig.ReadFile(t, rig.Root(), name)))
}

// readManual returns the README, and then every page under docs.
func readManual(t *testing.T) []page {
	pages := []page{readPage(t, "README.md")}
	rig.Must(t, fs.WalkDir(os.DirFS(rig.Root()), "docs", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".md" {
			pages = append(pages, readPage(t, name))
		}
		return err
	}))
	return pages
}

func TestAPageIsSplitIntoProseAndBlocks(t *testing.T) {
	p := parsePage("a.md", "one\n<!-- test: stop it -->\n```sh\n# no heading\n```\n- two\n  ```go\n  f()\n  ```")
	want := []block{
		{language: "sh", line: 4, lines: []string{"# no heading"}, instruction: "stop it"},
		{language: "go", line: 8, lines: []string{"f()"}},
	}
	if !reflect.DeepEqual(p.blocks, want) {
		t.Errorf("the blocks are %+v", p.blocks)
	}
	if p.prose != "one\n<!-- test: stop it -->\n\n\n\n- two\n\n\n\n" {
		t.Errorf("the prose is %q", p.prose)
	}
}
