//go:build unix

package randomfaults_test

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vouch/vouch/internal/rig"
)

// A process is one run of the binary after another, on one folder.
type process struct {
	*rig.Process // the latest run

	t         *testing.T
	binary    rig.Binary
	name, dir string
	args      []string
	link      *proxy       // through which it reaches the broker
	ledSince  atomic.Int64 // when it last logged that it leads
}

func (s *system) newProcess(name string, args ...string) *process {
	dir := filepath.Join(s.root, name)
	return &process{t: s.t, binary: s.binary, name: name, dir: dir, args: append(args, "--dir", dir)}
}

// start begins a run, with extra arguments for this run alone.
func (p *process) start(extra ...string) {
	cmd := p.binary.Command(context.Background(), slices.Concat(p.args, extra)...)
	cmd.Stderr = p
	run := rig.Start(p.t, cmd)
	p.Process = run
	p.t.Cleanup(func() {
		if p.Process == run {
			p.kill()
		}
	})
}

// Write takes the process's log.
func (p *process) Write(log []byte) (int, error) {
	if bytes.Contains(log, []byte("msg=leading")) {
		p.ledSince.Store(time.Now().UnixNano())
	}
	p.t.Logf("%s: %s", p.name, bytes.TrimSpace(log))
	return len(log), nil
}

func (p *process) awaitReady() {
	p.t.Helper()
	p.AwaitLog("msg=ready")
}

// kill fails the test if the process had ended by itself.
func (p *process) kill() {
	if !p.Running() {
		p.t.Errorf("%s ended by itself, with the exit code %d", p.name, p.Wait())
	}
	p.Kill()
	p.Process = nil
}

// stop ends a process that may be ending already, and fails the test unless it exits with 0.
func (p *process) stop() {
	p.Stop()
	p.Process = nil
}

var usedPorts sync.Map

// freeAddress picks a port below those that the system hands out, and that no other
// system has had, so that nothing takes it while the broker is down.
func freeAddress(t *testing.T) string {
	for range 100 {
		address := "127.0.0.1:" + strconv.Itoa(20000+rand.IntN(10000))
		if _, used := usedPorts.LoadOrStore(address, true); used {
			continue
		}
		if listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address); err == nil {
			rig.Must(t, listener.Close())
			return address
		}
	}
	t.Fatal("no free port")
	return ""
}
