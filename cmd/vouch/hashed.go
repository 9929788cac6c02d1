package main

import (
	"slices"

	"github.com/vouch/vouch/client/ingest"
)

// warnIfValuesShowKeys warns when rows are about to undo what hashed key order is
// chosen for: it hides the keys from readers, but not the values.
func (a *app) warnIfValuesShowKeys(options *ingest.Options) {
	valuesHoldKeys := options.Value == "" || slices.Contains(options.Key, options.Value)
	if !valuesHoldKeys {
		return
	}
	// A bad trust file is reported by the write, and a dry run needs none.
	_, dictionary, err := a.trust()
	if err == nil && dictionary.Params.HashedKeys {
		a.note("warning: hashed key order does not hide these keys' names: any reader can list every value, and each value holds its key; choose another column with --value")
	}
}
