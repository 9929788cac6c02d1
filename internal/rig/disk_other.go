//go:build !linux

package rig

import (
	"errors"
	"testing"
)

func mountTmpfs(testing.TB, string, int) error { return errors.ErrUnsupported }
