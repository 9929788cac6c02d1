package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/publisher"
)

func (a *app) rootKeyCommand() *cobra.Command {
	return parent("root", "Keep the root key, which says which publisher's key to believe",
		a.rootInitCommand(), a.rootRenewCommand(), a.rootReplaceCommand(), a.rootSignCommand(), a.rootAcceptCommand(), a.rootShowCommand())
}

// A lifetime is a duration flag that also takes days, as in 90d.
type lifetime time.Duration

func (l *lifetime) Type() string { return "duration" }

func (l *lifetime) String() string {
	if *l == 0 {
		return "0"
	}
	return time.Duration(*l).String()
}

func (l *lifetime) Set(text string) error {
	d, err := parseDuration(text)
	if err != nil || d < time.Second {
		return errors.New("give a time of at least a second, such as 90d or 12h")
	}
	*l = lifetime(d)
	return nil
}

// signingFlags are those of a command that needs a delegation signed.
type signingFlags struct {
	app         *app
	keyPath     string
	newKeyPath  string
	requestPath string
	validFor    lifetime
}

func (a *app) signingFlags(cmd *cobra.Command, defaultLife string) *signingFlags {
	s := a.rootKeyFlag(cmd)
	cmd.Flags().Var(&s.validFor, "valid-for", "how long the delegation lasts, such as 30d (default "+defaultLife+")")
	cmd.Flags().StringVar(&s.requestPath, "request", "", "only write a request to this `FILE`, for 'vouch root sign' on the root key's machine")
	cmd.MarkFlagsMutuallyExclusive("request", "root-key")
	return s
}

func (a *app) rootKeyFlag(cmd *cobra.Command) *signingFlags {
	s := &signingFlags{app: a}
	cmd.Flags().StringVar(&s.keyPath, "root-key", "", "the root key's `FILE` (default DIR/root.key)")
	return s
}

func (s *signingFlags) addNewKeyFlag(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.newKeyPath, "new-root-key", "", "the `FILE` of the key that replaces the root key, made if missing (default: a new key in the old one's place)")
}

func (s *signingFlags) keyFile() string {
	return cmp.Or(s.keyPath, filepath.Join(s.app.dir, publisher.RootKeyFile))
}

const asLongAsBefore = "as long as the last one"

func (a *app) rootInitCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "init", Short: "Make a root key and root.json, and delegate to the dictionary in DIR", Args: cobra.NoArgs}
	s := a.signingFlags(cmd, "90d")
	cmd.RunE = func(*cobra.Command, []string) error {
		request, err := publisher.RequestRoot(a.dir, time.Duration(s.validFor))
		if errors.Is(err, fs.ErrExist) {
			return usagef("%w; the dictionary has a root, and 'vouch root replace' changes its key", err)
		}
		if err != nil {
			return usage(err)
		}
		return s.carryOut(request)
	}
	return cmd
}

func (a *app) rootRenewCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "renew", Short: "Extend the delegation", Args: cobra.NoArgs}
	s := a.signingFlags(cmd, asLongAsBefore)
	cmd.RunE = func(*cobra.Command, []string) error {
		request, err := publisher.RequestRenewal(a.dir, time.Duration(s.validFor))
		if err != nil {
			return usage(err)
		}
		return s.carryOut(request)
	}
	return cmd
}

func (a *app) rootReplaceCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "replace", Short: "Change the root key, and extend the delegation", Args: cobra.NoArgs}
	s := a.signingFlags(cmd, asLongAsBefore)
	s.addNewKeyFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("request", "new-root-key")
	cmd.RunE = func(*cobra.Command, []string) error {
		request, err := publisher.RequestRenewal(a.dir, time.Duration(s.validFor))
		if err != nil {
			return usage(err)
		}
		request.ReplacesRootKey = true
		return s.carryOut(request)
	}
	return cmd
}

// carryOut writes the request to its file or, without one, signs it and accepts the result.
func (s *signingFlags) carryOut(request *events.DelegationRequest) error {
	if s.requestPath != "" {
		return s.writeRequest(request)
	}
	signed, err := s.sign(request)
	if err != nil {
		return err
	}
	if _, err := publisher.AcceptRoot(s.app.dir, signed); err != nil {
		return err
	}
	s.app.printAccepted(signed)
	s.warnOfKeyInFolder()
	return nil
}

func (s *signingFlags) writeRequest(request *events.DelegationRequest) error {
	if err := createOutput(s.requestPath, request.File()); err != nil {
		return err
	}
	s.app.printRequest(request, s.requestPath)
	s.app.note("on the root key's machine, run: vouch root sign %s --root-key root.key --out signed.json", filepath.Base(s.requestPath))
	s.app.note("then bring that file back, and run: vouch root accept signed.json --dir %s", s.app.dir)
	return nil
}

// createOutput never overwrites, as a slip of the hand could otherwise destroy a key.
func createOutput(path string, data []byte) error {
	err := publisher.CreateFile(path, data, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return usagef("will not overwrite %s; remove it, or name another file", path)
	}
	return usage(err)
}

func (s *signingFlags) sign(request *events.DelegationRequest) (*events.Root, error) {
	signed, err := publisher.SignRequest(request, s.keyFile(), s.newKeyPath)
	if err != nil {
		return nil, s.explainKeyError(err)
	}
	if request.ReplacesRootKey && s.newKeyPath == "" {
		s.app.note("%s now holds the new root key; destroy %s%s once 'vouch root show' on the publisher's folder names the new one", s.keyFile(), s.keyFile(), publisher.OldKeySuffix)
	}
	return signed, nil
}

func (s *signingFlags) explainKeyError(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return usagef("%w; name the root key with --root-key or, if it is on another machine, make a file for it with --request", err)
	}
	return usage(err)
}

func (s *signingFlags) warnOfKeyInFolder() {
	path := filepath.Join(s.app.dir, publisher.RootKeyFile)
	if _, err := os.Stat(path); err == nil {
		s.app.note("warning: move %s to a machine without a network; whoever steals it can delegate to any key", path)
	}
}

// maxRootFile is well above the size of a root file with the most delegations.
const maxRootFile = 32 << 20

func (a *app) rootSignCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "sign REQUEST", Short: "Sign a request with the root key; needs no network", Args: cobra.ExactArgs(1)}
	s := a.rootKeyFlag(cmd)
	s.addNewKeyFlag(cmd)
	out := cmd.Flags().String("out", "", "write the signed root to this `FILE`; without it, only show what would be signed")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		data, err := readInput(cmd.Context(), args[0], maxRootFile)
		if err != nil {
			return err
		}
		request, err := events.ParseDelegationRequest(data)
		if err != nil {
			return usagef("%s is %w", inputName(args[0]), err)
		}
		if s.newKeyPath != "" && !request.ReplacesRootKey {
			return usagef("--new-root-key goes only with a request from 'vouch root replace'")
		}
		a.printRequest(request, args[0])
		if *out == "" {
			a.note("nothing is signed; if that is what you want, add --out signed.json")
			return nil
		}
		signed, err := s.sign(request)
		if err != nil {
			return err
		}
		if err := createOutput(*out, signed.File()); err != nil {
			return err
		}
		a.note("signed; the root key is now %s. On the publisher's machine, run: vouch root accept %s", signed.Newest().RootKey, filepath.Base(*out))
		return nil
	}
	return cmd
}

func (a *app) rootAcceptCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "accept SIGNED", Short: "Put a signed root in DIR and, if it is a rotation's, wait for that", Args: cobra.ExactArgs(1)}
	timeout := rotationTimeoutFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		data, err := readInput(cmd.Context(), args[0], maxRootFile)
		if err != nil {
			return err
		}
		signed, err := events.ParseRoot(data)
		if err != nil {
			return usagef("%s is %w; 'vouch root sign --out' writes the file to accept", inputName(args[0]), err)
		}
		rotates, err := publisher.AcceptRoot(a.dir, signed)
		if err != nil {
			return usage(err)
		}
		if !rotates {
			a.printAccepted(signed)
			return nil
		}
		return a.awaitRotation(cmd.Context(), func(ctx context.Context) (*publisher.Rotation, error) {
			return publisher.AwaitRotation(ctx, a.dir, *timeout)
		})
	}
	return cmd
}

func (a *app) rootShowCommand() *cobra.Command {
	return &cobra.Command{
		Use: "show", Short: "Print the delegations of the root file, and those seen since; needs no network", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			trust, _, err := a.trust()
			if err != nil {
				return err
			}
			if !events.IsRootFile(trust) {
				return usagef("%s is a trust file; name a root file with --trust, or make one with 'vouch root init'", a.trustFile())
			}
			root, err := events.ParseRoot(trust)
			if err != nil {
				return usage(err)
			}
			for _, d := range root.Delegations() {
				generation, _ := root.Generation(d.Dictionary.Params.ID)
				a.printDelegation(d, generation.Compromised)
			}
			return nil
		},
	}
}

// A delegationRow is a delegation as JSON shows it.
type delegationRow struct {
	Delegation  uint64 `json:"delegation"`
	Name        string `json:"name"`
	Generation  int    `json:"generation"`
	ID          string `json:"id"`
	Bits        int    `json:"bits"`
	Begins      string `json:"begins"`
	Expires     string `json:"expires"`
	RootKey     string `json:"root_key"`
	Compromised bool   `json:"compromised"`
}

func newDelegationRow(d *events.Delegation) delegationRow {
	return delegationRow{
		Delegation: d.Number, Name: d.Dictionary.Name(), Generation: d.Generation, ID: idOf(d.Dictionary), Bits: d.Dictionary.Bits(),
		Begins: events.FormatTime(d.Begins), Expires: events.FormatTime(d.Expires), RootKey: d.RootKey.String(),
	}
}

func idOf(d *events.Dictionary) string { return fmt.Sprintf("%x", d.Params.ID) }

func (a *app) printDelegation(d *events.Delegation, compromised bool) {
	row := newDelegationRow(d)
	row.Compromised = compromised
	if a.json {
		a.object(row)
		return
	}
	mark := ""
	if compromised {
		mark = "  COMPROMISED"
	}
	a.linef("delegation %d  generation %d  id %s  %d bits  until %s  root key %s%s", row.Delegation, row.Generation, row.ID, row.Bits, row.Expires, row.RootKey, mark)
}

func (a *app) printAccepted(root *events.Root) {
	a.printDelegation(root.Newest(), false)
	if root.Newest().Number == 1 {
		a.note("before any rotation, give %s to mirrors, writers and readers, and restart those that are running; trust.json works only until then", filepath.Join(a.dir, publisher.RootFile))
	}
}

// printRequest shows all that a request asks for, so that the two machines' words can be compared.
func (a *app) printRequest(q *events.DelegationRequest, file string) {
	dictionary := q.Dictionary
	previous := new(events.Delegation)
	if q.Root != nil {
		previous = q.Root.Newest()
	}
	generation := previous.Generation + 1
	if dictionary == nil {
		dictionary = previous.Dictionary
		generation--
	}
	if a.json {
		a.object(map[string]any{
			"request": file, "delegation": previous.Number + 1, "name": dictionary.Name(), "generation": generation, "id": idOf(dictionary), "bits": dictionary.Bits(),
			"begins": events.FormatTime(q.Begins), "expires": events.FormatTime(q.Expires), "earlier_compromised": q.EarlierCompromised, "replaces_root_key": q.ReplacesRootKey,
		})
		return
	}
	a.linef("request for delegation %d of the dictionary %s, from %s until %s", previous.Number+1, dictionary.Name(), events.FormatTime(q.Begins), events.FormatTime(q.Expires))
	kind := "the same key as before"
	if q.Dictionary != nil {
		kind = "a NEW key"
	}
	a.linef("to %s: generation %d, %d bits, id %s", kind, generation, dictionary.Bits(), idOf(dictionary))
	if q.EarlierCompromised {
		a.line("it declares all earlier generations compromised")
	}
	if q.ReplacesRootKey {
		a.line("it replaces the root key")
	}
}
