// Package cluster tests the files in deploy/ as they ship: it starts the NATS
// configurations on loopback, and holds the monitoring files to real metrics.
//
// A test that needs nats-server or promtool skips if the tool is missing.
// With VOUCH_TEST_ALL=1 it fails instead.
package cluster
