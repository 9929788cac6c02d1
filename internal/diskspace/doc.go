// Package diskspace tells how much room a disk has.
package diskspace
