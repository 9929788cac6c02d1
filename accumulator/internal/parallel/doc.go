// Package parallel spreads a batch over the processor's cores.
package parallel
