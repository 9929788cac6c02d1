package history

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

func TestHistoryOutlastsKillingTheMirror(t *testing.T) {
	rig.Slow(t)
	binary := rig.CurrentBinary(t)
	s := newSystem(t, publisher.InitConfig{})
	s.startLeader()
	args := []string{"mirror", "--dir", t.TempDir(), "--trust", s.Dir + "/" + publisher.TrustFile, "--server", s.URL, "--history", "1h"}
	want := []string{"A"}
	for round := range 3 {
		process := binary.Serve(t, args...)
		for i := range 20 {
			want = append(want, fmt.Sprintf("A=%d.%d", round, i))
			epoch := s.write(want[len(want)-1])
			if i == 10 {
				s.expectAt(epoch-1, want[len(want)-2])
			}
		}
		process.Kill()
	}
	process := binary.Serve(t, args...)
	s.expectHistory("A", after(0), strings.Join(want, " "))

	// With the log gone, it can only have come from the disk.
	s.pushOut()
	s.expectAt(s.write("B=1"), "B=1")
	process.Kill()
	binary.Serve(t, args...)
	s.expectHistory("A", after(0), strings.Join(want, " "))
}

func TestHistoryStartsFromTheReleasesDataFolder(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	released, current := rig.ReleasedBinary(t), rig.CurrentBinary(t)
	dir := rig.Init(t, publisher.InitConfig{}).Dir
	run := func(b rig.Binary, args ...string) string {
		t.Helper()
		return b.MustRun(t, append(args, "--dir", dir, "--timeout", "1m")...)
	}
	put := func(b rig.Binary, value string) string {
		var commit struct{ Epoch uint64 }
		rig.Must(t, json.Unmarshal([]byte(run(b, "put", "A", value, "--json")), &commit))
		return strconv.FormatUint(commit.Epoch, 10)
	}
	up := []string{"up", "--dir", dir, "--listen", "127.0.0.1:0", "--valid-for", "4s"}
	old := released.Serve(t, up...)
	first := put(released, "1")
	second := put(released, "2")
	old.Stop()

	current.Serve(t, append(up, "--history", "all")...)
	third := put(current, "3")
	for epoch, want := range map[string]string{first: "1\n", second: "2\n", third: "3\n"} {
		if got := run(current, "get", "A", "--at-epoch", epoch); got != want {
			t.Errorf("epoch %s holds %q", epoch, got)
		}
	}
	if got := run(released, "get", "A"); got != "3\n" {
		t.Errorf("the released client reads %q", got)
	}

	// The release signed no change statements, so changes start from its last epoch.
	lines := strings.Split(run(current, "history", "A"), "\n")
	if len(lines) != 3 || !strings.HasSuffix(lines[0], "\t2") || !strings.HasSuffix(lines[1], "\t"+third+"\t3") {
		t.Errorf("the history is %q", lines)
	}
	outcome := current.Run(t, "history", "A", "--from", first, "--dir", dir, "--timeout", "3s")
	if outcome.Code != 7 || !strings.Contains(outcome.Stderr, "no change statements") {
		t.Errorf("a history of the release's epochs gives %+v", outcome)
	}
}

func TestAReleasedMirrorIsOneThatHoldsNoHistory(t *testing.T) {
	rig.Slow(t)
	released := rig.ReleasedBinary(t)
	s := newSystem(t, publisher.InitConfig{})
	s.startLeader()
	released.Serve(t, "mirror", "--dir", t.TempDir(), "--trust", s.Dir+"/"+publisher.TrustFile, "--server", s.URL)
	epoch := s.write("A=1")
	s.expectFailure(client.Config{}, client.ErrNoHistory, s.getAt(epoch, "A"))
	s.startKeeper()
	s.expectAt(epoch, "A=1")
}
