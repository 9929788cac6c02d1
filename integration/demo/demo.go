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
