package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// A printer writes results to standard output and notes to standard error, and
// keeps users' text from driving a terminal.
type printer struct {
	out        *bufio.Writer
	err        *os.File
	onTerminal bool // standard output is one
	typing     bool // input comes from a terminal, where a bar would overwrite it

	mu  sync.Mutex
	bar *progressbar.ProgressBar
}

func newPrinter(stdout, stderr *os.File) *printer {
	return &printer{out: bufio.NewWriter(stdout), err: stderr, onTerminal: term.IsTerminal(int(stdout.Fd()))}
}

// flush reports the first failure of any write.
func (p *printer) flush() error { return p.out.Flush() }

// line prints fields with tabs between them.
func (p *printer) line(fields ...string) {
	for i := range fields {
		if p.onTerminal {
			fields[i] = escape(fields[i])
		}
	}
	_, _ = p.out.WriteString(strings.Join(fields, "\t") + "\n")
}

func (p *printer) linef(format string, v ...any) { p.line(fmt.Sprintf(format, v...)) }

// object prints v as a line of JSON.
func (p *printer) object(v any) {
	var b bytes.Buffer
	e := json.NewEncoder(&b)
	e.SetEscapeHTML(false)
	if err := e.Encode(v); err != nil {
		panic(err) // our own types always encode
	}
	for _, r := range strings.TrimSuffix(b.String(), "\n") {
		if p.onTerminal && isControl(r) {
			_, _ = fmt.Fprintf(p.out, `\u%04x`, r)
		} else {
			_, _ = p.out.WriteRune(r)
		}
	}
	_ = p.out.WriteByte('\n')
}

func (p *printer) note(format string, v ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar != nil {
		_ = p.bar.Clear()
	}
	_, _ = fmt.Fprintln(p.err, escape(nameFlags(fmt.Sprintf(format, v...))))
}

func isControl(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }

// escape writes control characters, and bytes that are not UTF-8, as Go would.
func escape(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if isControl(r) || r == utf8.RuneError && size == 1 {
			b.WriteString(strings.Trim(strconv.QuoteToASCII(s[:size]), `"`))
		} else {
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

// readsFrom tells a user who is about to type the input how to end it.
func (p *printer) readsFrom(in *os.File) {
	p.typing = in == os.Stdin && term.IsTerminal(int(in.Fd()))
	if p.typing {
		p.note("reading rows from the terminal; end them with Ctrl-D")
	}
}

// progress shows a bar on a terminal, or a spinner if total is -1, until done is called.
func (p *printer) progress(what string, total int64, options ...progressbar.Option) (bar *progressbar.ProgressBar, done func()) {
	visible := term.IsTerminal(int(p.err.Fd())) && !p.typing
	bar = progressbar.NewOptions64(total, append(options,
		progressbar.OptionSetDescription(what), progressbar.OptionSetWriter(p.err), progressbar.OptionSetVisibility(visible),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSpinnerType(14), progressbar.OptionClearOnFinish(),
		progressbar.OptionSetRenderBlankState(true))...) // or a spinner that counts nothing never starts
	show := func(b *progressbar.ProgressBar) {
		p.mu.Lock()
		defer p.mu.Unlock()
		if visible {
			p.bar = b
		}
	}
	show(bar)
	return bar, func() {
		show(nil)
		_ = bar.Finish()
	}
}
