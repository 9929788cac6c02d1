package browser

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/vouch/vouch/accumulator/testdata"
	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/publisher"
)

// startRootedSite returns a site whose page goes on serving the first root file.
func startRootedSite(t *testing.T, settings publisher.InitConfig) (s *rig.Site, rotate func()) {
	s = rig.StartSite(t, settings, 10*time.Second)
	rootKey := filepath.Join(t.TempDir(), "root.key")
	request, err := publisher.RequestRoot(s.Dir, 0)
	rig.Must(t, err)
	root, err := publisher.SignRequest(request, rootKey, "")
	rig.Must(t, err)
	_, err = publisher.AcceptRoot(s.Dir, root)
	rig.Must(t, err)
	s.Trust = root.File()
	rig.Must(t, s.Follower.TrustRoot(s.Trust))
	s.Writer = s.Client(client.Config{})
	s.HTTPURL, s.StopHTTP = rig.ServeHTTP(t, deploy.Site{Mirror: s.Follower.Mirror, Trust: s.Trust}, "127.0.0.1:0")
	return s, func() {
		_, err := publisher.Rotate(t.Context(), s.Dir, rootKey, publisher.RotationConfig{Timeout: rig.Patience, Trapdoor: testdata.Trapdoor(2048)})
		rig.Must(t, err)
	}
}

func TestAJavaScriptWatchFollowsARotationAndReportsItsGap(t *testing.T) {
	t.Parallel()
	s, rotate := startRootedSite(t, publisher.InitConfig{KeyOrder: "hashed"})
	s.Put("AAPL", "1")
	w := startWatches(t, s.Trust, watchSettings{Mirrors: []string{s.HTTPURL}, Question: map[string]any{"keys": []string{"AAPL"}}})
	rotate()
	w.await("a gap", func(e watchEvent) bool { return e.Gap != nil && e.Values["AAPL"] == "1" })
	s.Put("AAPL", "2")
	w.await("the next change", func(e watchEvent) bool { return e.Kind == "changes" && e.Values["AAPL"] == "2" })
}

func followsARotation(t *testing.T, b tab) {
	s, rotate := startRootedSite(t, publisher.InitConfig{})
	s.Put("AAPL", "191.24")
	b.visit(s.HTTPURL, desktop)
	b.await(".row", "191.24", "Verified")
	rotate()
	s.Put("AAPL", "192.50")
	b.await(".row", "192.50", "Verified")
	b.await("#inspector", "Proven present", "192.50")
	if r := s.Verify(b.download()).Results; len(r) != 1 || string(r[0].Value) != "192.50" {
		t.Errorf("under the first root file, the receipt proves %v", r)
	}
	b.holds(`Object.keys(localStorage).some((key) => key.startsWith('vouch-root-'))`)
}
