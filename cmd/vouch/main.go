package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:]))
}

const defaultDir = "vouch-data"

// An app holds the flags that every command takes, and where output goes.
type app struct {
	dir, trustPath string
	json           bool
	*printer
	started bool // the command line was understood

	warnedOfCompromise bool
}

func run(ctx context.Context, args []string) int {
	a := &app{printer: newPrinter(os.Stdout, os.Stderr)}
	root := a.rootCommand()
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	if err != nil && !a.started {
		hint := ""
		if strings.HasPrefix(err.Error(), "unknown shorthand flag") {
			hint = "; put -- before a key or value that starts with a dash"
		}
		err = usagef("%w%s\nsee '%s --help'", err, hint, cmd.CommandPath())
	}
	err = cmp.Or(err, a.flush())
	if err == nil {
		return 0
	}
	message := err.Error()
	if ctx.Err() != nil {
		message = strings.NewReplacer(context.Canceled.Error(), "interrupted", context.Cause(ctx).Error(), "interrupted").Replace(message)
	}
	for line := range strings.Lines(message) {
		if line = strings.TrimSpace(line); line != "" {
			a.note("vouch: %s", line)
		}
	}
	return exitCode(err)
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:     "vouch",
		Short:   "A key-value dictionary that anyone may serve and nobody can falsify",
		Example: "  vouch demo\n  vouch up &\n  vouch put AAPL 191.24\n  vouch get AAPL",
		Version: version(), SilenceUsage: true, SilenceErrors: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			err := cmp.Or(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
			if err == nil && a.dir == "" {
				err = errors.New("--dir is empty")
			}
			a.started = err == nil
			return err
		},
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.dir, "dir", cmp.Or(os.Getenv("VOUCH_DIR"), defaultDir), "folder for keys and state ($VOUCH_DIR)")
	flags.StringVar(&a.trustPath, "trust", "", "the trust file or root file (default DIR/root.json, or else DIR/trust.json)")
	flags.BoolVar(&a.json, "json", false, "print results as JSON Lines")
	cobra.EnableCommandSorting = false
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Run", []*cobra.Command{a.demoCommand(), a.initCommand(), a.upCommand(), a.brokerCommand(), a.publisherCommand(), a.mirrorCommand(), a.relayCommand()}},
		{"Write", []*cobra.Command{a.putCommand(), a.delCommand(), a.loadCommand(), a.feedCommand(), a.writerCommand()}},
		{"Read", []*cobra.Command{a.getCommand(), a.scanCommand(), a.watchCommand(), a.historyCommand(), a.verifyCommand(), a.crlCommand()}},
		{"Keys", []*cobra.Command{a.rootKeyCommand(), a.rotateCommand()}},
		{"Recover", []*cobra.Command{a.leftOutCommand(), a.confirmClockCommand()}},
		{"Inspect", []*cobra.Command{a.statusCommand(), a.auditCommand(), a.benchCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title + ":"})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	// Left to itself, cobra answers an unknown shell with its help and exit code 0.
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.RunE = showHelp
	}
	explainArguments(root)
	return root
}

func showHelp(cmd *cobra.Command, _ []string) error { return cmd.Help() }

// explainArguments makes a wrong number of arguments show the command's form.
func explainArguments(cmd *cobra.Command) {
	for _, child := range cmd.Commands() {
		explainArguments(child)
	}
	if check := cmd.Args; check != nil && !cmd.HasSubCommands() {
		cmd.Args = func(cmd *cobra.Command, args []string) error {
			if check(cmd, args) != nil {
				return fmt.Errorf("wrong number of arguments; usage: %s", cmd.UseLine())
			}
			return nil
		}
	}
}

// parent returns a command that only holds others, and refuses an unknown one.
func parent(use, short string, children ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: showHelp}
	cmd.AddCommand(children...)
	return cmd
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
