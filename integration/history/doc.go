// Package history holds the whole-system tests of mirrors that keep the past.
package history
