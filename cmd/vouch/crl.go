package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/revocation"
)

const exitNotCovered = 6

func (a *app) crlCommand() *cobra.Command {
	return parent("crl", "Publish certificate revocation lists, and check certificates against them", a.crlLoadCommand(), a.crlCheckCommand())
}

// readX509 reads a list or certificates, and names the file in any refusal.
func readX509[T any](ctx context.Context, name string, read func(io.Reader) (T, error)) (T, error) {
	return unlessInterrupted(ctx, func() (value T, err error) {
		in, err := openInput(name)
		if err != nil {
			return value, err
		}
		defer func() { _ = in.Close() }()
		if value, err = read(in); err != nil {
			return value, usagef("%s: %w", inputName(name), err)
		}
		return value, nil
	})
}

func (a *app) crlLoadCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "load FILE", Short: "Publish an issuer's full or delta list, in DER or PEM, in one epoch", Args: cobra.ExactArgs(1),
		Example: "  vouch crl load ca.crl --issuer ca.pem"}
	var options revocation.ListOptions
	s := writeFlags(cmd, writePatience)
	f := cmd.Flags()
	issuerPath := f.String("issuer", "", "the `CERT` whose key signed the list, or a bundle that holds it")
	f.BoolVar(&options.AllowExpired, "allow-expired", false, "load a list whose next update is past or not given")
	f.BoolVar(&options.AllowSHA1, "allow-sha1", false, "accept a list signed with SHA-1")
	f.BoolVar(&options.AllowUnverified, "allow-unverified", false, "load without --issuer, leaving the signature unchecked")
	cmd.MarkFlagsMutuallyExclusive("issuer", "allow-unverified")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		ctx := cmd.Context()
		if *issuerPath != "" {
			if options.Issuers, err = readX509(ctx, *issuerPath, revocation.ReadBundle); err != nil {
				return err
			}
		}
		list, err := readX509(ctx, args[0], func(r io.Reader) (*revocation.List, error) { return revocation.ReadList(r, options) })
		if err != nil {
			return err
		}
		return a.withClient(s, func(c *client.Client) error {
			_, done := a.progress("publishing", -1)
			loaded, err := list.Load(ctx, c)
			done()
			if err == nil {
				a.printLoaded(loaded)
			}
			return err
		})
	}
	return cmd
}

func (a *app) printLoaded(l revocation.Loaded) {
	kind := "full"
	if l.Delta {
		kind = "delta"
	}
	serials := "serials"
	if l.Serials == 1 {
		serials = "serial"
	}
	switch {
	case a.json:
		a.object(l)
	case l.AlreadyHeld:
		a.linef("epoch %d: this %s list from %s is already held", l.Epoch, kind, l.Issuer)
	default:
		a.linef("epoch %d: loaded a %s list of %d %s from %s", l.Epoch, kind, l.Serials, serials, l.Issuer)
	}
}

func (a *app) crlCheckCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "check CERT", Short: "Prove that a certificate is revoked (exit 3) or is not (exit 0)", Args: cobra.MaximumNArgs(1),
		Example: "  vouch crl check server.pem --issuer ca.pem\n  vouch crl check --serial 0A:1B --issuer ca.pem"}
	var checker revocation.Checker
	s := readFlags(cmd)
	f := cmd.Flags()
	issuerPath := f.String("issuer", "", "the `CERT` that issued the certificate, or a bundle that holds it (required)")
	serialHex := f.String("serial", "", "check this serial number, in `HEX`, in place of CERT")
	f.BoolVar(&checker.AllowSHA1, "allow-sha1", false, "accept a certificate signed with SHA-1")
	f.BoolVar(&checker.AllowUnverified, "allow-unverified", false, "let a list that was loaded without --issuer clear the certificate")
	readMoment := momentFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if checker.At, err = readMoment(); err != nil {
			return err
		}
		hasCertificate := len(args) == 1
		if *issuerPath == "" || hasCertificate == f.Changed("serial") {
			return usagef("crl check takes --issuer CERT, and either a CERT or --serial HEX")
		}
		issuers, err := readX509(cmd.Context(), *issuerPath, revocation.ReadBundle)
		if err != nil {
			return err
		}
		if hasCertificate {
			return a.checkCertificate(cmd.Context(), s, checker, args[0], issuers)
		}
		return a.checkSerial(cmd.Context(), s, checker, *serialHex, issuers)
	}
	return cmd
}

// checkCertificate judges the first certificate of a file, which may hold a chain.
func (a *app) checkCertificate(ctx context.Context, s *session, checker revocation.Checker, path string, issuers revocation.Bundle) error {
	chain, err := readX509(ctx, path, revocation.ReadBundle)
	if err != nil {
		return err
	}
	if startsWithIssuer(chain) {
		a.note("%s: only the first certificate is checked, and it is the issuer of the second; a chain should start with the leaf", inputName(path))
	}
	issuer, err := issuers.IssuerOf(chain[0])
	if err != nil {
		return err
	}
	return a.withClient(s, func(c *client.Client) error {
		checker.Client = c
		return a.printVerdict(checker.Check(ctx, chain[0], issuer))
	})
}

// startsWithIssuer reports whether a chain is in the reverse of the usual order.
func startsWithIssuer(chain revocation.Bundle) bool {
	if len(chain) < 2 {
		return false
	}
	_, err := chain[:1].IssuerOf(chain[1])
	return err == nil
}

func (a *app) checkSerial(ctx context.Context, s *session, checker revocation.Checker, serialHex string, issuers revocation.Bundle) error {
	serial, err := revocation.ParseSerial(serialHex)
	if err != nil {
		return err
	}
	issuer, err := issuers.SoleIssuer()
	if err != nil {
		return err
	}
	return a.withClient(s, func(c *client.Client) error {
		checker.Client = c
		return a.printVerdict(checker.CheckSerial(ctx, serial, issuer))
	})
}

// printVerdict prints the outcome of a check, and gives it its exit code.
func (a *app) printVerdict(s revocation.Status, err error) error {
	var verdict, detail string
	switch {
	case err == nil:
		verdict = "not revoked"
		detail = ", by the list of " + s.ThisUpdate.Format(time.RFC3339)
	case errors.Is(err, revocation.ErrRevoked):
		verdict = "revoked"
		detail = fmt.Sprintf(", at %s, reason %s", s.RevokedAt.Format(time.RFC3339), s.Reason)
		err = exitError{code: exitAbsent}
	case errors.Is(err, revocation.ErrNotCovered):
		verdict = "not covered"
		err = exitError{exitNotCovered, err}
	case errors.Is(err, revocation.ErrListExpired):
		verdict = "list expired"
		err = exitError{exitNotCovered, err}
	default:
		return err
	}
	if a.json {
		a.object(struct {
			Verdict string `json:"status"`
			revocation.Status
		}{verdict, s})
		return err
	}
	if s.Unverified {
		detail += "; the list's signature was not checked"
	}
	if !s.At.IsZero() {
		verdict += " as of " + s.At.Format(time.RFC3339Nano)
	}
	a.linef("%s: serial %s%s (epoch %d)", verdict, s.Serial, detail, s.Epoch)
	return err
}
