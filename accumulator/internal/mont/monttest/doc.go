// Package monttest runs the tests of packages above mont on every kernel.
package monttest
