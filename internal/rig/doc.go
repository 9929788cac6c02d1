// Package rig runs real brokers, publishers, mirrors and clients on loopback for
// tests, and stops them when the test ends. A [Rig] runs them in the test's own
// process, and a [Binary] runs them as the commands of today or of the release.
package rig
