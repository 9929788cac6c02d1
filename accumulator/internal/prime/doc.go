// Package prime finds primes: many small public ones, and a few large safe
// ones. Nothing in it is constant-time.
package prime
