// Package rotation tests root keys and rotations: what carries over, crashes, standbys, thieves
// and the manual's runbooks. It also has the benchmark of the pause in writes.
package rotation
