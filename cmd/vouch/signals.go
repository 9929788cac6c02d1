package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/vouch/vouch/deploy"
)

// brokerSignals receives the signals with which operators manage a nats-server.
type brokerSignals chan os.Signal

// catchBrokerSignals is called before a daemon starts, so that an early signal waits
// instead of ending the process.
func catchBrokerSignals() brokerSignals {
	signals := make(brokerSignals, 2)
	signal.Notify(signals, syscall.SIGHUP)
	notifyOfDrain(signals)
	return signals
}

// handle reloads or drains the broker on each signal, until ctx ends or the broker
// has stopped. A daemon without a broker passes nil, and outlives the signals.
func (signals brokerSignals) handle(ctx context.Context, broker *deploy.Broker, logger *slog.Logger) {
	var stopped <-chan struct{}
	if broker != nil {
		stopped = broker.Done()
	}
	for {
		select {
		case <-ctx.Done():
			return
		case <-stopped:
			return
		case received := <-signals:
			switch {
			case broker == nil:
				logger.Info("ignoring a signal, as this process has no broker to reload or drain", "signal", received.String())
			case received == syscall.SIGHUP:
				reload(broker, logger)
			default:
				logger.Info("draining")
				go broker.Drain() // Close ends it, if ctx ends first
			}
		}
	}
}

func reload(broker *deploy.Broker, logger *slog.Logger) {
	if err := broker.Reload(); err != nil {
		logger.Error("the configuration was not reloaded, and the old one stays in force", "cause", err)
		return
	}
	logger.Info("reloaded the configuration")
}
