package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/vouch/vouch/publisher"
)

func (a *app) initCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "init", Short: "Make the keys and trust file of a new dictionary", Args: cobra.NoArgs}
	config := initFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := checkInit(config); err != nil {
			return err
		}
		if _, err := os.Lstat(a.trustPath); err == nil {
			return usagef("will not overwrite %s; name a new file with --trust", a.trustPath)
		}
		_, done := a.progress("finding two safe primes", -1)
		err := publisher.Init(cmd.Context(), a.dir, *config)
		done()
		if errors.Is(err, fs.ErrExist) {
			return usagef("%w; choose another --dir for a new dictionary", err)
		}
		if err != nil {
			return err
		}
		trust := filepath.Join(a.dir, publisher.TrustFile)
		if a.trustPath != "" {
			trust, err = a.copyTrust(trust)
			if err != nil {
				return err
			}
		}
		if a.json {
			a.object(map[string]string{"name": config.Name, "trust": trust})
		} else {
			a.linef("made the dictionary %s in %s; give %s to mirrors and clients, and keep the keys secret", config.Name, a.dir, trust)
		}
		return nil
	}
	return cmd
}

// copyTrust puts a new dictionary's trust file where --trust says, too.
func (a *app) copyTrust(from string) (string, error) {
	data, err := os.ReadFile(from)
	if err != nil {
		return "", err
	}
	if there, _ := os.ReadFile(a.trustPath); bytes.Equal(there, data) {
		return a.trustPath, nil
	}
	if err := publisher.CreateFile(a.trustPath, data, 0o644); err != nil {
		return "", fmt.Errorf("the trust file is %s, but could not be copied: %w", from, err)
	}
	return a.trustPath, nil
}
