package main

import (
	"bufio"
	"strings"
	"testing"
)

func TestUsersTextCannotDriveATerminal(t *testing.T) {
	const hostile = "é\x1b[2J\r\n\u009b\u202e\x7f"
	for onTerminal, want := range map[bool]string{
		true:  `\xff` + "\t" + `é\x1b[2J\r\n\u009b\u202e\x7f` + "\n" + `"é\u001b[2J\r\n\u009b\u202e\u007f"` + "\n",
		false: "\xff\t" + hostile + "\n" + `"é\u001b[2J\r\n` + "\u009b\u202e\x7f\"\n",
	} {
		var out strings.Builder
		p := &printer{out: bufio.NewWriter(&out), onTerminal: onTerminal}
		p.line("\xff", hostile)
		p.object(hostile)
		if err := p.flush(); err != nil || out.String() != want {
			t.Errorf("on a terminal: %t\n got %q, %v\nwant %q", onTerminal, out.String(), err, want)
		}
	}
}
