//go:build unix

package randomfaults_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// A process is one run of the binary after another, on one folder.
type process struct {
	t         *testing.T
	name, dir string
	args      []string
	cmd       *exec.Cmd
	led       atomic.Int64 // when it last logged that it leads
}

func (s *system) spawn(name, dir string, args ...string) *process {
	p := &process{t: s.t, name: name, dir: dir, args: append([]string{s.binary, "--dir", dir}, args...)}
	p.start()
	s.t.Cleanup(p.kill)
	return p
}

func (p *process) start() {
	p.cmd = exec.CommandContext(p.t.Context(), p.args[0], p.args[1:]...)
	p.cmd.Stderr = p
	must(p.t, p.cmd.Start())
}

func (p *process) Write(log []byte) (int, error) {
	if bytes.Contains(log, []byte("msg=leading")) {
		p.led.Store(time.Now().UnixNano())
	}
	p.t.Logf("%s: %s", p.name, bytes.TrimSpace(log))
	return len(log), nil
}

func (p *process) signal(signal os.Signal) { must(p.t, p.cmd.Process.Signal(signal)) }

// kill fails the test if the process had ended by itself.
func (p *process) kill() {
	if p.cmd.ProcessState != nil {
		return
	}
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
	if status, _ := p.cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signal() != syscall.SIGKILL {
		p.t.Errorf("%s ended by itself: %v", p.name, p.cmd.ProcessState)
	}
}

// freeAddress picks a port below those that the system hands out, so that nothing
// takes it while the broker is down.
func freeAddress(t *testing.T) string {
	for range 100 {
		address := "127.0.0.1:" + strconv.Itoa(20000+rand.IntN(10000))
		if listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", address); err == nil {
			must(t, listener.Close())
			return address
		}
	}
	t.Fatal("no free port")
	return ""
}

// A proxy carries connections to the broker until it cuts them.
type proxy struct {
	listener net.Listener
	mu       sync.Mutex
	conns    []net.Conn
}

func newProxy(t *testing.T, target string) *proxy {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	must(t, err)
	p := &proxy{listener: listener}
	var accepting, carrying sync.WaitGroup
	carry := func(to, from net.Conn) {
		carrying.Go(func() {
			_, _ = io.Copy(to, from)
			_ = to.Close()
		})
	}
	accepting.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			p.mu.Lock()
			p.conns = append(p.conns, near, far)
			p.mu.Unlock()
			carry(near, far)
			carry(far, near)
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		accepting.Wait()
		p.cut()
		carrying.Wait()
	})
	return p
}

func (p *proxy) url() string { return "nats://" + p.listener.Addr().String() }

func (p *proxy) cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		_ = conn.Close()
	}
	p.conns = nil
}
