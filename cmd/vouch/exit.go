package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/ingest"
	"github.com/vouch/vouch/deploy"
	"github.com/vouch/vouch/events/eventlog"
)

const (
	exitFailure     = 1
	exitUsage       = 2
	exitAbsent      = 3
	exitUntrusted   = 4
	exitUnreachable = 5
	exitPartial     = 7
)

// An exitError carries its exit code. Without a cause it prints nothing.
type exitError struct {
	code  int
	cause error
}

func (e exitError) Unwrap() error { return e.cause }

func (e exitError) Error() string {
	if e.cause == nil {
		return ""
	}
	return e.cause.Error()
}

func usagef(format string, v ...any) error { return exitError{exitUsage, fmt.Errorf(format, v...)} }

// usage marks an error, if any, as one of usage or input.
func usage(err error) error {
	if err == nil {
		return nil
	}
	return exitError{exitUsage, err}
}

func exitCode(err error) int {
	is := func(targets ...error) (found bool) {
		for _, target := range targets {
			found = found || errors.Is(err, target)
		}
		return found
	}
	var coded exitError
	var input *ingest.Error
	switch {
	case errors.As(err, &coded):
		return coded.code
	case errors.As(err, &input), is(client.ErrInvalid, deploy.ErrBrokerConfig):
		return exitUsage
	case is(client.ErrForged, client.ErrExpired, client.ErrRolledBack, client.ErrReplaced, client.ErrCompromised, eventlog.ErrUnsound):
		return exitUntrusted
	case is(client.ErrNoHistory) && !is(context.Canceled):
		return exitPartial
	case is(client.ErrUnreachable) && !is(client.ErrMoved, context.Canceled):
		return exitUnreachable
	}
	return exitFailure
}
