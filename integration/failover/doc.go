// Package failover tests standbys, takeovers and the recovery of a lost journal.
package failover
