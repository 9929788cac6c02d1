//go:build !gmp

package main

var gmp *library
