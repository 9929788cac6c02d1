//go:build !unix

package main

// notifyOfDrain does nothing, as this system has no SIGUSR2.
func notifyOfDrain(brokerSignals) {}
