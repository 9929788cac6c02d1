package deploy

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

// The broker's folder holds a lock, and the address of the broker that holds the lock.
const (
	brokerFolder = "broker"
	lockFile     = "lock"
	urlFile      = "url"
)

func sameFolder(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// lock takes a folder, since two servers on one store both start and lose writes.
func (b *Broker) lock(folder string) error {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	// BrokerURL holds the lock for a moment, so one try is not enough.
	ctx, cancel := context.WithTimeout(context.Background(), 300*time.Millisecond)
	defer cancel()
	lock := flock.New(filepath.Join(folder, lockFile))
	if _, err := lock.TryLockContext(ctx, 10*time.Millisecond); errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%s is in use by another process; stop that one, or choose another folder", folder)
	} else if err != nil {
		return err
	}
	b.locks = append(b.locks, lock)
	return nil
}

// BrokerURL returns the address of the broker that is running on dir, or "".
func BrokerURL(dir string) string {
	url, err := os.ReadFile(filepath.Join(dir, brokerFolder, urlFile))
	if err != nil {
		return ""
	}
	lock := flock.New(filepath.Join(dir, brokerFolder, lockFile))
	if free, err := lock.TryRLock(); free || err != nil {
		_ = lock.Unlock()
		return ""
	}
	return string(url)
}
