// Package scenario gives whole-system tests a running dictionary together with a
// record of the writes that were acknowledged, so that they can check that none is lost.
package scenario
