// Package readiness records why a long-running role cannot do its work, and logs
// each change of that reason once.
package readiness
