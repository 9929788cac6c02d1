package rotation

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/internal/rig"
	"github.com/vouch/vouch/mirror"
	"github.com/vouch/vouch/publisher"
)

// TestMain also lets this binary be a publisher that kills itself as it logs a given step.
func TestMain(m *testing.M) {
	const doomed = "doomed-publisher"
	if len(os.Args) != 5 || os.Args[1] != doomed {
		rig.ExitIfShort()
		os.Exit(m.Run())
	}
	conn, err := nats.Connect(os.Args[2])
	if err != nil {
		panic(err)
	}
	killAtStep := func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == "step" && a.Value.String() == os.Args[4] {
			self, _ := os.FindProcess(os.Getpid())
			_ = self.Kill()
			select {}
		}
		return a
	}
	logger := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{ReplaceAttr: killAtStep}))
	p, err := publisher.New(publisher.Config{Dir: os.Args[3], Conn: conn, Logger: logger})
	if err != nil {
		panic(err)
	}
	panic(p.Run(context.Background()))
}

var steps = []string{
	"began", "built the next generation", "stopped taking writes", "retired the old generation", "wrote the next journal",
	"moved the root", "set the old journal aside", "moved the key", "wrote the trust file", "moved the journal", "serving",
}

func TestAPublisherThatIsKilledAtAnyStepFinishesTheRotationAndLosesNothing(t *testing.T) {
	rig.Slow(t)
	for i, step := range steps {
		t.Run(step, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, publisher.InitConfig{}, 0)
			doomed := rig.Start(t, exec.Command(os.Args[0], "doomed-publisher", s.URL, s.Dir, step))
			s.Mirror(mirror.Config{})
			c := s.Client(client.Config{})
			put(t, c, "count", "0")

			// Each write holds only once, so one that was lost or repeated would end in a conflict.
			count := 0
			stop := make(chan struct{})
			counted := make(chan error, 1)
			go func() {
				var err error
				for ; err == nil && !isClosed(stop); count++ {
					_, err = c.Write(t.Context(), client.Write{
						Require: []client.Condition{{Key: "count", Value: fmt.Append(nil, count)}},
						Changes: []client.Change{{Key: "count", Value: fmt.Append(nil, count+1)}, {Key: fmt.Sprint("key", count)}},
					})
				}
				counted <- err
			}()
			s.carryOut(publisher.RequestRotation(t.Context(), s.Dir, withDefaults(publisher.RotationConfig{})))
			if code := doomed.Wait(); code != -1 {
				t.Fatalf("the publisher exited with %d, and was not killed", code)
			}

			// Every other publisher comes back as the manual advises for one that has a standby.
			s.StartPublisher(publisher.Config{Standby: i%2 == 1})
			if r := s.rotate(publisher.RotationConfig{}); r.Root.Newest().Generation != 2 {
				t.Errorf("running it again led to generation %d", r.Root.Newest().Generation)
			}
			close(stop)
			rig.Must(t, <-counted)
			put(t, c, "last", "")
			expectValue(t, c, "count", fmt.Sprint(count))
			answer, err := c.LookupRange(t.Context(), client.Prefix("key"))
			if err != nil || len(answer.Results) != count || c.Root().Newest().Generation != 2 {
				t.Errorf("%d writes left %+v (%v)", count, answer, err)
			}
		})
	}
}

func isClosed(c chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestAStandbyFinishesTheRotationOfALeaderThatIsLostAfterItsRetirement(t *testing.T) {
	t.Parallel()
	rig.Slow(t)
	s := newSite(t, publisher.InitConfig{}, 0)
	standbyDir := copyFiles(t, s.Dir, t.TempDir(), publisher.KeyFile, publisher.TrustFile, publisher.RootFile)
	doomed := rig.Start(t, exec.Command(os.Args[0], "doomed-publisher", s.URL, s.Dir, "retired the old generation"))
	s.Mirror(mirror.Config{})
	c := s.Client(client.Config{})
	put(t, c, "AAPL", "1")
	s.carryOut(publisher.RequestRotation(t.Context(), s.Dir, withDefaults(publisher.RotationConfig{})))
	doomed.Wait()

	s.Dir = standbyDir
	s.carryOut(publisher.RequestRotation(t.Context(), s.Dir, withDefaults(publisher.RotationConfig{})))
	s.Publisher(publisher.Config{Recover: true})
	put(t, c, "MSFT", "2")
	expectValue(t, c, "AAPL", "1")
}
