package manual

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
)

func TestTheTutorialPrintsWhatItShows(t *testing.T) {
	t.Parallel()
	terminal := newTerminal(t)
	for _, b := range readPage(t, "docs/tutorial.md").blocks {
		terminal.follow(b)
	}
}

func TestTheReadmePrintsWhatItShows(t *testing.T) {
	t.Parallel()
	terminal := newTerminal(t)
	terminal.start(command{text: "vouch up"})
	for _, b := range readPage(t, "README.md").blocks {
		// The README's other blocks build and test the project.
		if b.language == "console" {
			terminal.follow(b)
		}
	}
}

// A command is a line after "$ " in a console block, with the output that the page shows for it.
type command struct {
	text, output string
}

func parseConsole(t *testing.T, b block) (commands []command) {
	for _, line := range b.lines {
		text, isCommand := strings.CutPrefix(line, "$ ")
		switch {
		case isCommand:
			commands = append(commands, command{text: text})
		case len(commands) == 0:
			t.Fatalf("the block at line %d does not start with a command", b.line)
		default:
			commands[len(commands)-1].output += line + "\n"
		}
	}
	return commands
}

// varying matches what differs from one run to the next.
var varying = regexp.MustCompile(strings.Join([]string{
	`\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)`,
	`\b(epoch|lag)[ =]\d+`,
	`127\.0\.0\.1:\d+`,
	`[\d.ms]+ old`,
}, "|"))

func withoutVarying(output string) string { return varying.ReplaceAllString(output, "…") }

// lasting matches the commands that run until they are interrupted.
var lasting = regexp.MustCompile(`^vouch (up|broker|publisher|mirror|watch)\b`)

// A terminal runs a page's commands in one folder, as the page's reader would.
type terminal struct {
	t       *testing.T
	binary  rig.Binary
	dir     string
	server  string              // the value of NATS_URL
	running map[string]*program // by their first two words, such as "vouch watch"
}

// A program is a lasting command that has been started.
type program struct {
	*rig.Process
	shown string // all that the page has shown of its output
}

func newTerminal(t *testing.T) *terminal {
	binary := rig.CurrentBinary(t)
	rig.Tool(t, "sh")
	// Until the page starts a broker, commands get a port of the test's own in place of the default one.
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return &terminal{t: t, binary: binary, dir: t.TempDir(), server: "nats://" + listener.Addr().String(), running: make(map[string]*program)}
}

// follow does what a block and its instruction say.
func (term *terminal) follow(b block) {
	text := strings.Join(b.lines, "\n") + "\n"
	if name, ok := strings.CutPrefix(b.instruction, "more output of "); ok {
		term.awaitOutput(name, text)
		return
	}
	if name, ok := strings.CutPrefix(b.instruction, "stop "); ok {
		term.program(name).Stop()
	}
	switch b.language {
	case "sh":
		term.run(command{text: text})
	case "console":
		for _, c := range parseConsole(term.t, b) {
			if lasting.MatchString(c.text) {
				term.start(c)
			} else {
				term.run(c)
			}
		}
	default:
		term.t.Fatalf("the block at line %d is neither commands nor their output", b.line)
	}
}

func (term *terminal) shell(ctx context.Context, script string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "sh", "-c", script)
	cmd.Dir = term.dir
	path := filepath.Dir(string(term.binary)) + string(os.PathListSeparator) + os.Getenv("PATH")
	cmd.Env = append(term.binary.Command(ctx).Env, "PATH="+path, "NATS_URL="+term.server)
	return cmd
}

// run runs a command to its end. It must succeed, and print exactly what the page shows.
func (term *terminal) run(c command) {
	ctx, cancel := context.WithTimeout(term.t.Context(), 2*rig.Patience)
	defer cancel()
	output, err := term.shell(ctx, c.text).CombinedOutput()
	if err != nil {
		term.t.Fatalf("$ %s\n%sended with %v", c.text, output, err)
	}
	if withoutVarying(string(output)) != withoutVarying(c.output) {
		term.t.Errorf("$ %s\n%sbut the page shows:\n%s", c.text, output, c.output)
	}
}

// start starts a lasting command, and waits for the output that the page shows.
// A broker is given a free port, to which the later commands are sent.
func (term *terminal) start(c command) {
	name := lasting.FindString(c.text)
	isBroker := name == "vouch broker" || name == "vouch up"
	script := "exec " + c.text
	if isBroker {
		script += " --listen 127.0.0.1:0"
	}
	process := rig.Start(term.t, term.shell(context.Background(), script))
	term.running[name] = &program{Process: process}
	if isBroker {
		term.server = process.ServerURL()
	}
	term.awaitOutput(name, c.output)
}

func (term *terminal) program(name string) *program {
	p := term.running[name]
	if p == nil {
		term.t.Fatalf("the page has not started %q", name)
	}
	return p
}

// awaitOutput waits until a program's results or its log hold the lines shown so
// far, and then those in more. A log may have other lines between them.
func (term *terminal) awaitOutput(name, more string) {
	p := term.program(name)
	p.shown += more
	want := withoutVarying(p.shown)
	rig.Eventually(term.t, func() error {
		if withoutVarying(p.Stdout.String()) == want || hasLinesInOrder(withoutVarying(p.Stderr.String()), want) {
			return nil
		}
		return fmt.Errorf("%s printed:\n%s%sbut the page shows:\n%s", name, p.Stdout, p.Stderr, p.shown)
	})
}

func hasLinesInOrder(text, lines string) bool {
	for line := range strings.Lines(text) {
		lines = strings.TrimPrefix(lines, line)
	}
	return lines == ""
}
