// Package bench measures what vouch's roles compute, in memory and with no broker.
// [Run] is the vouch bench command. The rest is the workload, the roles and the
// timing that it shares with the paper's experiments and the comparison with peers.
package bench
