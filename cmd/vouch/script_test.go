package main_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/vouch/vouch/accumulator"
	vouch "github.com/vouch/vouch/cmd/vouch"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/publisher"
)

func TestMain(m *testing.M) {
	// The scripts mostly wait, so more can run at once than there are cores.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	testscript.Main(m, map[string]func(){"vouch": vouch.Main})
}

// TestScripts runs testdata/script. $NATS_URL starts as $NOBROKER, an address that
// hangs up, so that no script can reach a broker other than its own.
func TestScripts(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_ = conn.Close()
		}
	}()
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("TAKEN", listener.Addr().String())
			env.Setenv("NOBROKER", "nats://"+listener.Addr().String())
			env.Setenv("NATS_URL", env.Getenv("NOBROKER"))
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			env.Values[processes{}] = map[string]*process{}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": command(1, exits), "eventually": command(2, eventually),
			"start": command(2, start), "serve": command(2, serve), "await": command(2, await), "send": command(2, send), "signal": command(3, signal),
			"dictionary": command(1, dictionary), "fetch": command(2, fetch), "capture": command(3, capture),
			"fill": command(2, fill), "truncate": command(2, truncate), "edit": command(3, edit), "mode": command(2, mode), "empty": command(1, empty),
		},
	})
}

type script = testscript.TestScript

func command(arguments int, run func(*script, []string)) func(*script, bool, []string) {
	return func(ts *script, negated bool, args []string) {
		if negated || len(args) < arguments {
			ts.Fatalf("this command takes at least %d arguments, and no !", arguments)
		}
		run(ts, args)
	}
}

func number(ts *script, text string) int {
	n, err := strconv.Atoi(text)
	ts.Check(err)
	return n
}

func wantCode(ts *script, want string, err error) error {
	got, exited := 0, new(exec.ExitError)
	if errors.As(err, &exited) {
		got = exited.ExitCode()
	} else {
		ts.Check(err)
	}
	if got != number(ts, want) {
		return fmt.Errorf("exit code %d, want %s", got, want)
	}
	return nil
}

func until(ts *script, condition func() error) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	ts.Check(deploy.Await(ctx, condition))
}

func matches(pattern, text string) error {
	if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
		return fmt.Errorf("no match for %#q in:\n%s", pattern, text)
	}
	return nil
}

// exits CODE ARG... runs vouch, and checks its exit code.
func exits(ts *script, args []string) { ts.Check(wantCode(ts, args[0], ts.Exec("vouch", args[1:]...))) }

// eventually CODE PATTERN ARG... repeats a run until it has that code and output.
func eventually(ts *script, args []string) {
	until(ts, func() error {
		return errors.Join(wantCode(ts, args[0], ts.Exec("vouch", args[2:]...)), matches(args[1], ts.ReadFile("stdout")+ts.ReadFile("stderr")))
	})
}

type (
	processes struct{}
	process   struct {
		*exec.Cmd
		stdin io.Writer
		wait  func() error
	}
)

func running(ts *script) map[string]*process { return ts.Value(processes{}).(map[string]*process) }

// start NAME ARG... starts vouch, with its output in NAME.out and NAME.err.
func start(ts *script, args []string) {
	p := &process{Cmd: exec.Command("vouch", args[1:]...)}
	p.Dir, p.wait = ts.MkAbs("."), sync.OnceValue(p.Wait)
	for _, name := range []string{"TMPDIR", "NATS_URL", "VOUCH_DIR", "GORACE", "GOCOVERDIR"} {
		p.Env = append(p.Env, name+"="+ts.Getenv(name))
	}
	create := func(suffix string) *os.File {
		f, err := os.Create(ts.MkAbs(args[0] + suffix))
		ts.Check(err)
		ts.Defer(func() { _ = f.Close() })
		return f
	}
	var err error
	p.Stdout, p.Stderr = create(".out"), create(".err")
	p.stdin, err = p.StdinPipe()
	ts.Check(errors.Join(err, p.Start()))
	running(ts)[args[0]] = p
	ts.Defer(func() {
		_ = p.Process.Kill()
		_ = p.wait()
	})
}

// serve NAME ARG... starts a daemon and waits until it is ready. $NATS_URL becomes
// its broker, and $HTTP its site.
func serve(ts *script, args []string) {
	start(ts, args)
	await(ts, []string{args[0] + ".err", `msg=ready .*\n`})
	capture(ts, []string{"NATS_URL", args[0] + ".err", `msg=ready.* server=(\S+)`})
	if found := regexp.MustCompile(`msg=ready.* http=(\S+)`).FindStringSubmatch(ts.ReadFile(args[0] + ".err")); found != nil {
		ts.Setenv("HTTP", found[1])
	}
}

// await FILE PATTERN waits until the file matches.
func await(ts *script, args []string) {
	until(ts, func() error { return matches(args[1], ts.ReadFile(args[0])) })
}

// send NAME LINE... writes to a process's standard input.
func send(ts *script, args []string) {
	_, err := io.WriteString(running(ts)[args[0]].stdin, strings.Join(args[1:], "\n")+"\n")
	ts.Check(err)
}

// signal NAME SIGNAL CODE signals a process, and checks its exit code.
func signal(ts *script, args []string) {
	p := running(ts)[args[0]]
	ts.Check(p.Process.Signal(map[string]os.Signal{"INT": os.Interrupt, "TERM": syscall.SIGTERM, "KILL": os.Kill}[args[1]]))
	defer time.AfterFunc(time.Minute, func() { _ = p.Process.Kill() }).Stop()
	if err := wantCode(ts, args[2], p.wait()); err != nil {
		ts.Fatalf("%v\n%s", err, ts.ReadFile(args[0]+".err"))
	}
}

var sharedTrapdoor = sync.OnceValues(func() (*accumulator.Trapdoor, error) {
	return accumulator.GenerateTrapdoor(context.Background(), 2048)
})

// dictionary DIR is a quick vouch init.
func dictionary(ts *script, args []string) {
	trapdoor, err := sharedTrapdoor()
	ts.Check(err)
	ts.Check(publisher.Init(context.Background(), ts.MkAbs(args[0]), publisher.InitConfig{Trapdoor: trapdoor}))
}

// fetch URL PATTERN checks that a page is served, and matches.
func fetch(ts *script, args []string) {
	response, err := http.Get(args[0])
	ts.Check(err)
	body, err := io.ReadAll(response.Body)
	ts.Check(errors.Join(err, response.Body.Close(), matches("^200", response.Status), matches(args[1], string(body))))
}

// capture VARIABLE FILE PATTERN sets a variable to the pattern's first group.
func capture(ts *script, args []string) {
	text := ts.ReadFile(args[1])
	ts.Check(matches(args[2], text))
	ts.Setenv(args[0], regexp.MustCompile("(?m)" + args[2]).FindStringSubmatch(text)[1])
}

// fill FILE SIZE writes that many letters.
func fill(ts *script, args []string) {
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.Repeat("x", number(ts, args[1]))), 0o600))
}

// truncate FILE SIZE cuts a file short.
func truncate(ts *script, args []string) {
	ts.Check(os.Truncate(ts.MkAbs(args[0]), int64(number(ts, args[1]))))
}

// edit FILE OLD NEW replaces text that must be there.
func edit(ts *script, args []string) {
	text := ts.ReadFile(args[0])
	ts.Check(matches(regexp.QuoteMeta(args[1]), text))
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(strings.Replace(text, args[1], args[2], 1)), 0o600))
}

// mode FILE PERMISSIONS checks permissions such as -rw-------.
func mode(ts *script, args []string) {
	info, err := os.Stat(ts.MkAbs(args[0]))
	ts.Check(err)
	ts.Check(matches("^"+args[1]+"$", info.Mode().String()))
}

// empty DIR checks that a folder holds nothing.
func empty(ts *script, args []string) {
	if entries, err := os.ReadDir(ts.MkAbs(args[0])); err != nil || len(entries) > 0 {
		ts.Fatalf("%s holds %v (%v)", args[0], entries, err)
	}
}
