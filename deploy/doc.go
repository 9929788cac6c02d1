// Package deploy runs vouch: the embedded NATS server, the all-in-one stack, and
// their HTTP endpoints. The files beside it set up a cluster, systemd, a container
// and monitoring.
package deploy
