package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// A natsContext is a file of connection settings, as "nats context add" saves one.
type natsContext struct {
	URL         string `json:"url"`
	User        string `json:"user"`
	Password    string `json:"password"`
	Token       string `json:"token"`
	Creds       string `json:"creds"`
	NKey        string `json:"nkey"`
	Cert        string `json:"cert"`
	Key         string `json:"key"`
	CA          string `json:"ca"`
	TLSFirst    bool   `json:"tls_first"`
	InboxPrefix string `json:"inbox_prefix"`
	JSDomain    string `json:"jetstream_domain"`
	JSAPIPrefix string `json:"jetstream_api_prefix"`
}

// unsupportedContextFields change how the NATS command line connects, in ways that
// vouch lacks. To ignore one would be to connect by another route, or as someone else.
var unsupportedContextFields = []string{"nsc", "socks_proxy", "user_jwt", "user_seed", "windows_cert_store"}

// loadContext reads the context with that name, or in that file. An empty name gives no settings.
func loadContext(name string) (c natsContext, err error) {
	if name == "" {
		return c, nil
	}
	path, err := contextPath(name)
	if err != nil {
		return c, usage(err)
	}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return c, usagef("there is no NATS context %q (%s); 'nats context ls' lists them", name, path)
	}
	if err != nil {
		return c, usage(err)
	}
	var fields map[string]any
	if json.Unmarshal(data, &fields) != nil || json.Unmarshal(data, &c) != nil {
		// The decoder's message may quote part of a password.
		return c, usagef("%s is not the JSON of a NATS context; 'nats context add' saves one", path)
	}
	for _, field := range unsupportedContextFields {
		if value := fields[field]; value != nil && value != "" {
			return c, usagef("%s sets %q, which vouch does not support; use a context without it", path, field)
		}
	}
	for _, file := range []*string{&c.Creds, &c.NKey, &c.Cert, &c.Key, &c.CA} {
		if strings.Contains(*file, "://") {
			return c, usagef("%s names a key or credentials by URL, but vouch reads them only from files", path)
		}
		*file = expandPath(*file)
	}
	return c, nil
}

// contextPath follows the NATS command line, which uses ~/.config on every system.
func contextPath(name string) (string, error) {
	if filepath.Base(name) != name {
		return name, nil
	}
	folder := os.Getenv("XDG_CONFIG_HOME")
	if folder == "" {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("%w; give --context the path of the context's file", err)
		}
		folder = filepath.Join(home, ".config")
	}
	return filepath.Join(folder, "nats", "context", name+".json"), nil
}

// expandPath replaces environment variables, and a leading ~.
func expandPath(path string) string {
	path = os.ExpandEnv(path)
	rest, inHome := strings.CutPrefix(path, "~/")
	if home, err := os.UserHomeDir(); inHome && err == nil {
		return filepath.Join(home, rest)
	}
	return path
}
