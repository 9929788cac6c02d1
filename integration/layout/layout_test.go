package layout_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
)

const module = "github.com/vouch/vouch/"

func goList(t *testing.T, args ...string) []string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", append([]string{"list"}, args...)...)
	cmd.Dir, cmd.Stderr = rig.Root(), t.Output()
	out, err := cmd.Output()
	rig.Must(t, err)
	return strings.Split(strings.TrimSpace(string(out)), "\n")
}

func TestTheClientPullsInNoServerCode(t *testing.T) {
	t.Parallel()
	dependencies := goList(t, "-deps", "./client")
	if !slices.Contains(dependencies, "github.com/nats-io/nats.go") {
		t.Fatalf("the list is %v", dependencies)
	}
	for _, path := range dependencies {
		for _, heavy := range []string{"nats-server", "prometheus", "bbolt"} {
			if strings.Contains(path, heavy) {
				t.Errorf("the client depends on %s", path)
			}
		}
	}
}

func TestTheBinaryImportsNoTestCode(t *testing.T) {
	t.Parallel()
	for _, path := range goList(t, "-deps", "./cmd/vouch") {
		if strings.HasPrefix(path, module+"integration/") || path == "testing" {
			t.Errorf("the binary depends on %s", path)
		}
	}
}

// layers lists folders from the bottom up. A package may import from its own layer
// and from those below it. It belongs to the layer with the longest matching folder.
var layers = [][]string{
	{"accumulator"},
	{"accumulator/proof"},
	{"accumulator/tree"},
	{"events", "internal"},
	{"events/eventlog", "events/bus"},
	{"publisher", "mirror", "client"},
	{"client/ingest", "client/revocation", "client/web"},
	{"deploy"},
	{"internal/bench", "internal/demo", "internal/rig"},
	{"integration", "cmd"},
}

// roles share a layer, but do not import each other.
var roles = []string{"publisher", "mirror", "client"}

// layerOf returns a package's layer and the folder that puts it there, or -1.
func layerOf(path string) (layer int, folder string) {
	layer = -1
	for i, folders := range layers {
		for _, candidate := range folders {
			matches := path == candidate || strings.HasPrefix(path, candidate+"/")
			if matches && len(candidate) > len(folder) {
				layer = i
				folder = candidate
			}
		}
	}
	return layer, folder
}

func TestPackagesImportOnlyFromLayersBelow(t *testing.T) {
	t.Parallel()
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		paths := strings.Fields(line)
		ownLayer, ownFolder := layerOf(strings.TrimPrefix(paths[0], module))
		if ownLayer < 0 {
			t.Errorf("%s is in no layer", paths[0])
			continue
		}
		for _, path := range paths[1:] {
			name, ours := strings.CutPrefix(path, module)
			if !ours {
				continue
			}
			layer, folder := layerOf(name)
			otherRole := folder != ownFolder && slices.Contains(roles, folder) && slices.Contains(roles, ownFolder)
			if layer > ownLayer || otherRole {
				t.Errorf("%s imports %s", paths[0], name)
			}
		}
	}
}
