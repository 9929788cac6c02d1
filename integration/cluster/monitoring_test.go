package cluster

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

var (
	// A metric's name, and the outcomes that its selector asks for.
	metricPattern = regexp.MustCompile(`\b(vouch_(?:publisher|mirror)_\w+)(?:\{outcome=~?"([^"]+)")?`)
	alertPattern  = regexp.MustCompile(`alert: (\w+)`)
)

// exported returns each series name of a real publisher and mirror, with the
// values of its labels.
func exported(t *testing.T) map[string][]string {
	r := rig.New(t)
	keeping := mirror.Config{History: mirror.AllHistory, HistoryDir: t.TempDir()}
	families, err := prometheus.Gatherers{r.Publisher(publisher.Config{}).Registry, r.Mirror(keeping).Registry}.Gather()
	rig.Must(t, err)
	series := make(map[string][]string)
	for _, family := range families {
		for _, m := range family.GetMetric() {
			suffixes := []string{""}
			if m.GetHistogram() != nil {
				suffixes = []string{"_bucket", "_sum", "_count"}
			}
			for _, suffix := range suffixes {
				for _, label := range m.GetLabel() {
					series[family.GetName()+suffix] = append(series[family.GetName()+suffix], label.GetValue())
				}
			}
		}
	}
	return series
}

func TestRulesAndDashboardNameOnlyMetricsThatExist(t *testing.T) {
	t.Parallel()
	series := exported(t)
	for _, file := range []string{"alerts.yaml", "dashboard.json"} {
		text := string(rig.ReadFile(t, shipped("monitoring", file)))
		uses := metricPattern.FindAllStringSubmatch(text, -1)
		if all := strings.Count(text, "vouch_"); all == 0 || len(uses) != all {
			t.Errorf("%s has %d names, of which %d belong to a publisher or mirror", file, all, len(uses))
		}
		for _, use := range uses {
			labels, exists := series[use[1]]
			if !exists {
				t.Errorf("%s names %s, which does not exist", file, use[1])
			}
			for _, outcome := range strings.Fields(strings.ReplaceAll(use[2], "|", " ")) {
				if !slices.Contains(labels, outcome) {
					t.Errorf("%s asks for the outcome %q, which %s does not have", file, outcome, use[1])
				}
			}
		}
	}
}

func TestEveryAlertIsTestedAndDocumented(t *testing.T) {
	t.Parallel()
	tests := string(rig.ReadFile(t, shipped("monitoring", "alerts_test.yaml")))
	manual := string(rig.ReadFile(t, rig.Root(), "docs", "operations.md"))
	alerts := alertPattern.FindAllStringSubmatch(string(rig.ReadFile(t, shipped("monitoring", "alerts.yaml"))), -1)
	if len(alerts) == 0 {
		t.Fatal("there are no alerts")
	}
	for _, alert := range alerts {
		if !strings.Contains(tests, "alertname: "+alert[1]+"\n") {
			t.Errorf("no test makes %s fire", alert[1])
		}
		if !strings.Contains(manual, "`"+alert[1]+"`") {
			t.Errorf("the manual does not say what to do about %s", alert[1])
		}
	}
}

func promtool(t *testing.T, args ...string) {
	t.Helper()
	if output, err := exec.Command(rig.Tool(t, "promtool"), args...).CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, output)
	}
}

func TestAlertsFireWhenTheyShould(t *testing.T) {
	t.Parallel()
	promtool(t, "check", "rules", shipped("monitoring", "alerts.yaml"))
	promtool(t, "test", "rules", shipped("monitoring", "alerts_test.yaml"))
}

func TestDashboardQueriesAreValidPromQL(t *testing.T) {
	t.Parallel()
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	rig.Must(t, json.Unmarshal(rig.ReadFile(t, shipped("monitoring", "dashboard.json")), &dashboard))
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			rules += "  - record: query\n    expr: '" + strings.ReplaceAll(target.Expr, "$__rate_interval", "1m") + "'\n"
		}
	}
	if !strings.Contains(rules, "record") {
		t.Fatal("the dashboard has no queries")
	}
	file := filepath.Join(t.TempDir(), "rules.yaml")
	rig.Must(t, os.WriteFile(file, []byte(rules), 0o600))
	promtool(t, "check", "rules", "--lint=none", file)
}
