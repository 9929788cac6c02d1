// Package pasttest makes logs with real trees in memory, and the proofs of their past, for tests.
package pasttest
