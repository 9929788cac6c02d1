//go:build unix

package main

import (
	"os/signal"
	"syscall"
)

func notifyOfDrain(signals brokerSignals) { signal.Notify(signals, syscall.SIGUSR2) }
