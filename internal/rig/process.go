package rig

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Command returns a command that runs the binary without the caller's NATS and
// vouch settings, so that a test reaches only the broker that it names.
func (b Binary) Command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, string(b), args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(setting string) bool {
		return strings.HasPrefix(setting, "NATS_") || strings.HasPrefix(setting, "VOUCH_")
	})
	return cmd
}

// An Outcome is what a finished command printed, and its exit code.
type Outcome struct {
	Stdout, Stderr string
	Code           int
}

// Run runs the binary to its end.
func (b Binary) Run(t testing.TB, args ...string) Outcome {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*Patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := b.Command(ctx, args...)
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	var exited *exec.ExitError
	if err := cmd.Run(); !errors.As(err, &exited) {
		Must(t, err)
	}
	return Outcome{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}

// MustRun runs the binary, fails the test unless it exits with 0, and returns its standard output.
func (b Binary) MustRun(t testing.TB, args ...string) string {
	t.Helper()
	outcome := b.Run(t, args...)
	if outcome.Code != 0 {
		t.Fatalf("vouch %s exited with %d: %s", strings.Join(args, " "), outcome.Code, outcome.Stderr)
	}
	return outcome.Stdout
}

// A Process is a command that runs in the background, at most until its test ends.
type Process struct {
	Stdout, Stderr *Transcript

	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}
}

// Start starts the binary.
func (b Binary) Start(t testing.TB, args ...string) *Process {
	t.Helper()
	return Start(t, b.Command(context.Background(), args...))
}

// Serve starts a daemon, and waits until it logs that it is ready.
func (b Binary) Serve(t testing.TB, args ...string) *Process {
	t.Helper()
	p := b.Start(t, args...)
	p.AwaitLog(`msg=ready .*\n`)
	return p
}

// Start starts any command, and copies its standard error to cmd.Stderr, or else to the test's log.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Stdout: new(Transcript), Stderr: new(Transcript), t: t, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout = p.Stdout
	cmd.Stderr = io.MultiWriter(p.Stderr, cmp.Or(cmd.Stderr, t.Output()))
	Must(t, cmd.Start())
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // the exit code is in cmd.ProcessState
	}()
	t.Cleanup(p.Kill)
	return p
}

// AwaitLog waits until standard error matches a pattern, and returns the pattern's last group.
func (p *Process) AwaitLog(pattern string) string {
	p.t.Helper()
	return p.await(p.Stderr, pattern)
}

// AwaitOutput is like [Process.AwaitLog], for standard output.
func (p *Process) AwaitOutput(pattern string) string {
	p.t.Helper()
	return p.await(p.Stdout, pattern)
}

func (p *Process) await(transcript *Transcript, pattern string) string {
	p.t.Helper()
	compiled := regexp.MustCompile("(?m)" + pattern)
	var groups []string
	Eventually(p.t, func() error {
		running := p.Running()
		groups = compiled.FindStringSubmatch(transcript.String())
		if groups != nil {
			return nil
		}
		if !running {
			p.t.Fatalf("%v ended with %v, and never printed %#q", p.cmd, p.cmd.ProcessState, pattern)
		}
		return fmt.Errorf("%v has not printed %#q", p.cmd, pattern)
	})
	return groups[len(groups)-1]
}

// ServerURL returns the broker's address from a daemon's "ready" line.
func (p *Process) ServerURL() string {
	p.t.Helper()
	return p.AwaitLog(`msg=ready .*server=(\S+)\s`)
}

// HTTPURL returns the HTTP address from a daemon's "ready" line.
func (p *Process) HTTPURL() string {
	p.t.Helper()
	return p.AwaitLog(`msg=ready .*http=(\S+)\s`)
}

// PID returns the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running reports whether the process has yet to end.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Signal sends a signal.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	Must(p.t, p.cmd.Process.Signal(signal))
}

// Wait waits for the process to end, and returns its exit code, which is -1 if a signal killed it.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("%v is still running", p.cmd)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop asks the process to end, and fails the test unless it exits with 0.
func (p *Process) Stop() {
	p.t.Helper()
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // fails only if it has ended
	if code := p.Wait(); code != 0 {
		p.t.Fatalf("%v exited with %d", p.cmd, code)
	}
}

// Kill ends the process at once, if it is running.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // fails only if it has ended
	<-p.exited
}

// A Transcript collects output, which may be read while it is being written.
type Transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (t *Transcript) Write(data []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(data)
}

func (t *Transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}
