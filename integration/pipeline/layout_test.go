package pipeline

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/vouch/vouch/integration/internal/rig"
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

// layers lists folders from the bottom up. A package belongs to the last that
// matches it: one that ends in a slash matches only what lies below it.
var layers = []string{"accumulator", "accumulator/proof", "accumulator/tree", "events", "events/", "publisher", "mirror", "client", "client/", "deploy", "integration", "cmd"}

func layerOf(path string) int {
	for i, folder := range slices.Backward(layers) {
		if path == folder || strings.HasPrefix(path, strings.TrimSuffix(folder, "/")+"/") {
			return i
		}
	}
	return -1
}

func TestPackagesImportOnlyFromLayersBelow(t *testing.T) {
	t.Parallel()
	isRole := func(layer int) bool { return slices.Contains([]string{"publisher", "mirror", "client"}, layers[layer]) }
	for _, line := range goList(t, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		paths := strings.Fields(line)
		own := layerOf(strings.TrimPrefix(paths[0], module))
		if own < 0 {
			t.Errorf("%s is in no layer", paths[0])
			continue
		}
		for _, path := range paths[1:] {
			name, ours := strings.CutPrefix(path, module)
			if other := layerOf(name); ours && (other > own || other >= 0 && other != own && isRole(own) && isRole(other)) {
				t.Errorf("%s imports %s", paths[0], name)
			}
		}
	}
}
