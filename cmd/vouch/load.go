package main

import (
	"context"
	"os"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/events"
)

// readingFlags names the flags that ingestFlags adds.
var readingFlags = []string{"key", "value", "no-header", "encoding", "separator", "start-line", "end-line", "short-rows", "last-wins"}

func (a *app) ingestFlags(cmd *cobra.Command) *ingest.Options {
	o, f := &ingest.Options{Note: func(note string) { a.note("%s", note) }}, cmd.Flags()
	f.StringSliceVar(&o.Key, "key", nil, "the key's `COLUMNS`, joined with : (default: symbol, ticker, key or id, else the first)")
	f.StringVar(&o.Value, "value", "", "the value's `COLUMN` (default: the whole row as JSON)")
	f.BoolVar(&o.NoHeader, "no-header", false, "the first row is data; columns are named 1, 2, ...")
	f.StringVar(&o.Encoding, "encoding", "", "the text's encoding, such as shift_jis (default: found by looking)")
	f.StringVar(&o.Separator, "separator", "", "one character, or tab (default: found by looking)")
	f.IntVar(&o.StartLine, "start-line", 0, "the line on which the table starts")
	f.IntVar(&o.EndLine, "end-line", 0, "the last line of the table")
	f.BoolVar(&o.ShortRows, "short-rows", false, "take the cells that a row lacks to be empty")
	f.BoolVar(&o.LastWins, "last-wins", false, "keep the last of a key's differing rows, as feed always does")
	return o
}

// A trackedFile moves a progress bar, and is still known for a file by its Stat.
type trackedFile struct {
	file *os.File
	bar  *progressbar.ProgressBar
}

func (t trackedFile) Stat() (os.FileInfo, error) { return t.file.Stat() }

func (t trackedFile) Read(b []byte) (int, error) {
	n, err := t.file.Read(b)
	_ = t.bar.Add(n)
	return n, err
}

func (a *app) readRows(ctx context.Context, name string, options ingest.Options) ([]ingest.Row, error) {
	in, err := openInput(name)
	if err != nil {
		return nil, err
	}
	a.readsFrom(in)
	size := int64(-1)
	if info, err := in.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		size = info.Size()
	}
	bar, done := a.progress("reading", size, progressbar.OptionShowBytes(true))
	defer done()
	options.Name = inputName(name)
	return unlessInterrupted(ctx, func() ([]ingest.Row, error) {
		defer func() { _ = in.Close() }()
		return ingest.Load(trackedFile{in, bar}, options)
	})
}

func changes(rows []ingest.Row) []client.Change {
	list := make([]client.Change, len(rows))
	for i, row := range rows {
		list[i] = client.Change{Key: row.Key, Value: row.Value}
	}
	return list
}

func (a *app) loadCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "load FILE", Short: "Publish a table or JSON file as one atomic write", Args: cobra.ExactArgs(1)}
	s, options, f := writeFlags(cmd, writePatience), a.ingestFlags(cmd), cmd.Flags()
	replace := f.Bool("replace", false, "remove every key that is not in the file")
	allowEmpty := f.Bool("allow-empty", false, "let --replace with a file of no rows empty the dictionary")
	dryRun := f.Bool("dry-run", false, "print the entries instead; needs no server and no DIR")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		rows, err := a.readRows(cmd.Context(), args[0], *options)
		if err != nil {
			return err
		}
		if *replace && len(rows) == 0 && !*allowEmpty {
			return usagef("%s has no rows, so --replace would remove every key; add --allow-empty if that is meant", inputName(args[0]))
		}
		a.warnIfValuesShowKeys(options)
		if !*dryRun {
			return a.write(cmd.Context(), s, client.Write{Changes: changes(rows), Replace: *replace, KeepUnchanged: true})
		}
		for _, row := range rows {
			if !a.json {
				a.line(row.Key, string(row.Value))
				continue
			}
			r := (&events.Fact{Key: row.Key, Present: true, Value: row.Value}).Row()
			a.object(struct {
				Key         *string `json:"key,omitempty"`
				KeyBase64   []byte  `json:"key_base64,omitempty"`
				Value       *string `json:"value,omitempty"`
				ValueBase64 []byte  `json:"value_base64,omitempty"`
			}{r.Key, r.KeyBase64, r.Value, r.ValueBase64})
		}
		return nil
	}
	return cmd
}
