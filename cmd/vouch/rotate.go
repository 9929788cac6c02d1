package main

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/publisher"
)

func rotationTimeoutFlag(cmd *cobra.Command) *time.Duration {
	return cmd.Flags().Duration("timeout", 10*time.Second, "how long to wait for a publisher to take up the rotation")
}

func (a *app) rotateCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "rotate", Short: "Move the publisher on DIR to a new key, and return once that serves", Args: cobra.NoArgs}
	var config publisher.RotationConfig
	s := a.signingFlags(cmd, asLongAsBefore)
	cmd.Flags().IntVar(&config.Bits, "bits", 0, "size of the new RSA modulus: 2048, 3072, 4096 (default: as it is)")
	cmd.Flags().BoolVar(&config.Compromised, "compromised", false, "declare all earlier keys stolen, so that readers refuse their receipts")
	timeout := rotationTimeoutFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config.ValidFor = time.Duration(s.validFor)
		config.Timeout = *timeout
		if err := config.Check(); err != nil {
			return usage(err)
		}
		if s.requestPath != "" {
			_, done := a.progress("finding two safe primes", -1)
			request, err := publisher.RequestRotation(cmd.Context(), a.dir, config)
			done()
			if err != nil {
				return usageIfMissing(err)
			}
			return s.writeRequest(request)
		}
		err := a.awaitRotation(cmd.Context(), func(ctx context.Context) (*publisher.Rotation, error) {
			return publisher.Rotate(ctx, a.dir, s.keyFile(), config)
		})
		if errors.Is(err, publisher.ErrRootKey) {
			return s.explainKeyError(err)
		}
		if err == nil {
			s.warnOfKeyInFolder()
		}
		return usageIfMissing(err)
	}
	return cmd
}

func usageIfMissing(err error) error {
	if errors.Is(err, publisher.ErrNoRoot) || errors.Is(err, fs.ErrNotExist) {
		return usage(err)
	}
	return err
}

// awaitRotation shows progress while rotate runs, and then what is left for the operator to do.
func (a *app) awaitRotation(ctx context.Context, rotate func(context.Context) (*publisher.Rotation, error)) error {
	_, done := a.progress("making the next generation", -1)
	r, err := rotate(ctx)
	done()
	if errors.Is(err, publisher.ErrNoPublisher) {
		return exitError{exitUnreachable, err}
	}
	if err != nil {
		return err
	}
	newest := r.Root.Newest()
	if a.json {
		a.object(struct {
			delegationRow
			Keys    int   `json:"keys"`
			PauseMS int64 `json:"pause_ms"`
		}{newDelegationRow(newest), r.Keys, r.Pause.Milliseconds()})
	} else {
		a.printDelegation(newest, false)
	}
	if r.Pause > 0 {
		a.note("generation %d serves %d keys; the publisher took no writes for %s", newest.Generation, r.Keys, r.Pause)
	} else {
		a.note("generation %d serves %d keys", newest.Generation, r.Keys)
	}
	a.note("back up %s and %s from %s, and copy both to each standby", publisher.KeyFile, publisher.RootFile, a.dir)
	if newest.EarlierCompromised {
		a.note("the writers and entries have carried over, with any that the thief added: check 'vouch writer list', replace each writer's key that the thief may have, and load the data again")
	}
	return nil
}
