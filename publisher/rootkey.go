package publisher

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/internal/durable"
)

// OldKeySuffix, after a root key's file name, names the key that it has replaced.
const OldKeySuffix = ".old"

// SignRequest signs a request with the root key in keyFile. It needs no network, and nothing
// of the publisher's folder. For a first delegation, it makes the key unless the file exists.
//
// For a request that replaces the root key, the new key is the one in newKeyFile, which is
// made unless it exists. If newKeyFile is empty, a new key takes keyFile's place, and the old
// one is kept beside it under [OldKeySuffix], because the signed root may never be accepted.
func SignRequest(request *events.DelegationRequest, keyFile, newKeyFile string) (*events.Root, error) {
	if request.Root == nil {
		key, err := readOrMakeRootKey(keyFile)
		if err != nil {
			return nil, err
		}
		return request.Sign(key, nil)
	}
	key, err := findRootKey(keyFile, request.Root.Newest().RootKey)
	if err != nil {
		return nil, err
	}
	var newKey *events.RootKey
	switch {
	case !request.ReplacesRootKey:
	case newKeyFile != "":
		newKey, err = readOrMakeRootKey(newKeyFile)
	default:
		newKey, err = replaceRootKey(keyFile, key)
	}
	if err != nil {
		return nil, err
	}
	return request.Sign(key, newKey)
}

func readRootKey(path string) (*events.RootKey, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	key, err := events.ParseRootKey(data)
	if err != nil {
		return nil, fmt.Errorf("%s is %w", path, err)
	}
	return key, nil
}

func readOrMakeRootKey(path string) (*events.RootKey, error) {
	key, err := readRootKey(path)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	key = events.NewRootKey(nil)
	return key, durable.Create(path, key.File(), 0o600)
}

// findRootKey returns the wanted key from its file or, after a replacement that was signed
// but never accepted, from the file beside it.
func findRootKey(path string, wanted events.PublicKey) (*events.RootKey, error) {
	key, err := readRootKey(path)
	if err != nil || key.Public() == wanted {
		return key, err
	}
	if old, err := readRootKey(path + OldKeySuffix); err == nil && old.Public() == wanted {
		return old, nil
	}
	return nil, fmt.Errorf("%s holds the root key %s, but the dictionary's is %s", path, key.Public(), wanted)
}

// replaceRootKey returns a key in path that is not the old one. It keeps one that an earlier
// call has put there, since a root that names it may yet be accepted.
func replaceRootKey(path string, old *events.RootKey) (*events.RootKey, error) {
	key, err := readRootKey(path)
	if err != nil || key.Public() != old.Public() {
		return key, err
	}
	key = events.NewRootKey(nil)
	if err := replaceDurably(path+OldKeySuffix, old.File(), 0o600); err != nil {
		return nil, err
	}
	return key, replaceDurably(path, key.File(), 0o600)
}

func replaceDurably(path string, data []byte, mode fs.FileMode) error {
	if err := durable.Replace(path, data, mode); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(path))
}
