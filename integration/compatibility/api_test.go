package compatibility_test

import (
	"flag"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/durable"
	"github.com/vouch/vouch/internal/rig"
)

var freezeAPI = flag.String("freeze-api", "", "add the API of the module in this folder to testdata/api, under the folder's name")

// Each file in testdata/api lists what a release exported, one feature to a line.
// Files are only ever added: every later release must have all their features.
func TestTheExportedAPIHasAllThatEachReleaseHad(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	if *freezeAPI != "" {
		// The second listing names the types that have aliases as later listings will.
		packages := loadPackages(t, *freezeAPI)
		features := listAPI(packages, listAPI(packages, nil))
		path := filepath.Join("testdata", "api", filepath.Base(*freezeAPI)+".txt")
		rig.Must(t, durable.Create(path, []byte(strings.Join(features, "\n")+"\n"), 0o644))
	}
	files, err := filepath.Glob(filepath.Join("testdata", "api", "*.txt"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no lists of features: %v", err)
	}
	rig.ListSources(t)
	today := loadPackages(t, rig.Root())
	for _, file := range files {
		released := strings.Split(strings.TrimSpace(string(rig.ReadFile(t, file))), "\n")
		for _, feature := range lostFeatures(released, today) {
			t.Errorf("lost since %s: %s", filepath.Base(file), feature)
		}
	}
}

// loadPackages returns the packages of the module in dir that another module can import.
func loadPackages(t *testing.T, dir string) (packages []*types.Package) {
	cmd := exec.CommandContext(t.Context(), "go", "list", "-export", "-f", "{{.Name}}\t{{.ImportPath}}\t{{.Export}}", "./...")
	cmd.Dir = dir
	cmd.Stderr = t.Output()
	listing, err := cmd.Output()
	rig.Must(t, err)
	for line := range strings.Lines(string(listing)) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		name, path, exportFile := fields[0], fields[1], fields[2]
		if name == "main" || exportFile == "" || strings.Contains(path+"/", "/internal/") {
			continue
		}
		open := func(string) (io.ReadCloser, error) { return os.Open(exportFile) }
		loaded, err := importer.ForCompiler(token.NewFileSet(), "gc", open).Import(path)
		rig.Must(t, err)
		packages = append(packages, loaded)
	}
	return packages
}

// sources imports packages from their text.
type sources map[string]string

func (s sources) Import(path string) (*types.Package, error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, path, "package "+path+"\n"+s[path], 0)
	if err != nil {
		return nil, err
	}
	return (&types.Config{Importer: s}).Check(path, files, []*ast.File{file}, nil)
}

func TestTheComparisonOfAPIsTellsBreaksFromGrowth(t *testing.T) {
	const (
		link     = "type Link struct{ Name string; id int }\nfunc (Link) Close() error { return nil }\n"
		function = "func Open(name string, more ...int) *Link { return nil }\n"
		others   = "const Limit = 5\nvar Err error\ntype Service interface{ Stop() }\n"
		release  = link + function + others
		moved    = "import \"moved\"\ntype Link = moved.Link\n" + function + others
	)
	edit := func(from, to string) sources { return sources{"p": strings.Replace(release, from, to, 1)} }
	load := func(s sources) []*types.Package {
		loaded, err := s.Import("p")
		rig.Must(t, err)
		return []*types.Package{loaded}
	}
	released := listAPI(load(sources{"p": release}), nil)
	for name, c := range map[string]struct {
		today sources
		lost  string // the start of the first feature that is lost
	}{
		"a new function":           {sources{"p": release + "func New() {}"}, ""},
		"a new field":              {edit("id int", "ID, size int"), ""},
		"a renamed parameter":      {edit("name string", "title string"), ""},
		"a moved type":             {sources{"p": moved, "moved": link}, ""},
		"a renamed type":           {sources{"p": strings.ReplaceAll(release, "Link", "Conn") + "type Link = Conn"}, ""},
		"a removed function":       {edit(function, ""), "p.Open "},
		"a removed variable":       {edit("var Err", "var err"), "p.Err "},
		"a removed field":          {edit("Name string;", ""), "p.Link.Name "},
		"another parameter":        {edit("...int", "[]int"), "p.Open "},
		"another value":            {edit("= 5", "= 6"), "p.Limit "},
		"a pointer receiver":       {edit("(Link)", "(*Link)"), "p.Link.Close "},
		"a larger interface":       {edit("Stop()", "Stop(); Start()"), "p.Service "},
		"not comparable":           {edit("id int", "id []int"), "p.Link comparable"},
		"a move that lost a field": {sources{"p": moved, "moved": strings.Replace(link, "Name", "name", 1)}, "p.Link.Name "},
	} {
		lost := strings.Join(lostFeatures(released, load(c.today)), "\n")
		if !strings.HasPrefix(lost, c.lost) || (lost == "") != (c.lost == "") {
			t.Errorf("%s: lost %q, want %q", name, lost, c.lost)
		}
	}
}
