package main

import (
	"context"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/events"
)

// readingFlags names the flags that ingestFlags adds.
var readingFlags = []string{
	"key", "value", "no-header", "encoding", "separator", "start-line", "end-line", "short-rows", "last-wins",
	"rows", "sheet", "skip-incomplete", "whole-lines", "time", "merge",
}

func (a *app) ingestFlags(cmd *cobra.Command) *ingest.Options {
	o := &ingest.Options{Note: func(note string) { a.note("%s", note) }}
	f := cmd.Flags()
	f.StringSliceVar(&o.Key, "key", nil, "the key's `COLUMNS` or JSON paths, joined with :, or @ for a member's name (default: symbol, ticker, key or id, else the first)")
	f.StringVar(&o.Value, "value", "", "the value's `COLUMN` or JSON path (default: the whole row as JSON)")
	f.BoolVar(&o.NoHeader, "no-header", false, "the first row is data; columns are named 1, 2, ...")
	f.StringVar(&o.Encoding, "encoding", "", "the text's encoding, such as shift_jis (default: found by looking)")
	f.StringVar(&o.Separator, "separator", "", "one character, or tab (default: found by looking)")
	f.IntVar(&o.StartLine, "start-line", 0, "the line on which the table starts")
	f.IntVar(&o.EndLine, "end-line", 0, "the last line of the table")
	f.BoolVar(&o.ShortRows, "short-rows", false, "take the cells that a row lacks to be empty")
	f.BoolVar(&o.LastWins, "last-wins", false, "keep the last of a key's differing rows, as feed always does")
	f.StringVar(&o.Rows, "rows", "", "the `PATH` to the rows in each JSON message (default: found by looking)")
	f.StringVar(&o.Sheet, "sheet", "", "the `NAME` of a workbook's sheet, or of a file in a zip archive")
	f.BoolVar(&o.SkipIncomplete, "skip-incomplete", false, "skip and count headings, totals and rows that lack the key or the value")
	f.BoolVar(&o.WholeLines, "whole-lines", false, "hold back a last line that has no line end, and may be cut short")
	f.StringVar(&o.Time, "time", "", "keep each key's newest row by this `FIELD`: a number since 1970, or RFC 3339")
	f.BoolVar(&o.Merge, "merge", false, "lay each row over the key's value, keeping the fields that it lacks")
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

func changes(rows []ingest.Row, ttl time.Duration) []client.Change {
	list := make([]client.Change, len(rows))
	for i, row := range rows {
		list[i] = client.Change{Key: row.Key, Value: row.Value, TTL: ttl}
	}
	return list
}

// checkUnderPrefix keeps a file of other keys from emptying a prefix.
func checkUnderPrefix(rows []ingest.Row, prefix, name string) error {
	for _, row := range rows {
		if !strings.HasPrefix(row.Key, prefix) {
			return usagef("%s, line %d: the key %.100q does not start with the --prefix %q", name, row.Line, row.Key, prefix)
		}
	}
	return nil
}

func (a *app) loadCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "load FILE", Short: "Publish a table or JSON file as one atomic write", Args: cobra.ExactArgs(1)}
	s := writeFlags(cmd, writePatience)
	options := a.ingestFlags(cmd)
	f := cmd.Flags()
	f.BoolVar(&options.Replace, "replace", false, "remove every key that is not in the file")
	prefix := f.String("prefix", "", "with --replace: replace only the keys that start with `P`, as all in the file must")
	a.ttlFlag(cmd, &s.ttl)
	allowEmpty := f.Bool("allow-empty", false, "let --replace with a file of no rows empty the dictionary")
	dryRun := f.Bool("dry-run", false, "print the entries instead; needs no server and no DIR")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		if f.Changed("prefix") && (!options.Replace || *prefix == "") {
			return usagef("--prefix goes only with --replace, and cannot be empty")
		}
		read := func() (rows []ingest.Row, err error) {
			rows, err = a.readRows(ctx, args[0], *options)
			if err == nil && options.Replace && len(rows) == 0 && !*allowEmpty {
				err = usagef("%s has no rows, so --replace would remove every key; add --allow-empty if that is meant", inputName(args[0]))
			}
			return rows, err
		}
		var rows []ingest.Row
		var err error
		if *dryRun || !options.Merge && options.Time == "" {
			rows, err = read()
		} else {
			s.config.Timeout = s.config.WriteTimeout
			err = a.withClient(s, func(c *client.Client) (err error) {
				options.Stored = ingest.StoredIn(ctx, c)
				rows, err = read()
				return err
			})
		}
		if err != nil {
			return err
		}
		if err := checkUnderPrefix(rows, *prefix, inputName(args[0])); err != nil {
			return err
		}
		a.warnIfValuesShowKeys(options)
		if *dryRun {
			a.printEntries(rows)
			return nil
		}
		return a.write(ctx, s, client.Write{Changes: changes(rows, s.ttl), Replace: options.Replace, Prefix: *prefix, KeepUnchanged: true})
	}
	return cmd
}

func (a *app) printEntries(rows []ingest.Row) {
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
}
