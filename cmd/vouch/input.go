package main

import (
	"context"
	"errors"
	"io"
	"os"
)

func inputName(name string) string {
	if name == "-" {
		return "standard input"
	}
	return name
}

// openInput opens a file, or for "-" standard input.
func openInput(name string) (*os.File, error) {
	if name == "-" {
		return os.Stdin, nil
	}
	if info, err := os.Stat(name); err == nil && info.IsDir() {
		return nil, usagef("%s is a folder; name a file", name)
	}
	f, err := os.Open(name)
	return f, usage(err)
}

// readInput returns up to most bytes of what openInput opens.
func readInput(ctx context.Context, name string, most int64) ([]byte, error) {
	return unlessInterrupted(ctx, func() ([]byte, error) {
		in, err := openInput(name)
		if err != nil {
			return nil, err
		}
		defer func() { _ = in.Close() }()
		data, err := io.ReadAll(io.LimitReader(in, most))
		return data, usage(err)
	})
}

// unlessInterrupted returns what read does, or an error as soon as ctx ends. A read
// from a pipe or terminal cannot be interrupted, only left behind.
func unlessInterrupted[T any](ctx context.Context, read func() (T, error)) (none T, _ error) {
	var value T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return none, errors.New("interrupted; nothing was written")
	}
}
