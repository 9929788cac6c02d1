// Package overload tests that publishers and mirrors stay within their bounds under too
// many requests, and under requests that are meant to harm them.
package overload
