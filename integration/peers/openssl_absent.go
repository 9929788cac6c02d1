//go:build !openssl

package main

var openSSL *library
