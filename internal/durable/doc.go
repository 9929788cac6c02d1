// Package durable writes files so that they survive a crash of the machine.
package durable
