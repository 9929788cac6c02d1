// Package demo runs the whole pipeline once, and reports what it measured.
//
// Deprecated: run the vouch demo command instead. This package only forwards to
// the code behind that command.
package demo

import (
	"context"

	"github.com/vouch/vouch/internal/demo"
)

type (
	// Config configures [Run].
	Config = demo.Config
	// A Step is one thing that happened.
	Step = demo.Step
)

// Run returns nil only if every step did what it should.
func Run(ctx context.Context, c Config) error { return demo.Run(ctx, c) }
