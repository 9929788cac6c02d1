package deploy

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/vouch/vouch/internal/bus"
	"github.com/vouch/vouch/internal/diskspace"
)

// A full disk stops nats-server in two ways that outlast it. After a failed write a
// stream takes no more. And a server with no limit in its configuration sets one from
// the room on the disk when it starts, which is very low if it starts on a full disk.
// A restart mends both.

const (
	storeCheckInterval = 500 * time.Millisecond
	// maxRestartPause bounds the pause between restarts, which doubles while they do not help.
	maxRestartPause = time.Minute
	// neededRoom is twice the size of one of the server's files of messages.
	neededRoom = 16 << 20
)

// watchStore restarts the server whenever that would let it write again, until ctx ends.
func (b *Broker) watchStore(ctx context.Context) {
	pause := storeCheckInterval
	for bus.Sleep(ctx, pause) {
		// Only this goroutine changes b.instance, so it may read it without the lock.
		if !b.instance.restartWouldHelp() {
			pause = storeCheckInterval
			continue
		}
		b.config.Logger.Warn("restarting the broker, as it has stopped storing messages and its disk has room")
		if err := b.restart(); err != nil {
			b.config.Logger.Error("the broker could not restart, and will try again", "cause", err)
		}
		pause = min(2*pause, maxRestartPause)
	}
}

func (i *instance) restartWouldHelp() bool {
	if i.log.writeFailed.Load() {
		return hasRoom(i.storeDir)
	}
	if !i.automaticLimit || !i.log.limitReached.Load() {
		return false
	}
	// The limit leaves part of the disk free on purpose. It is out of date only if
	// the disk has more room than it had when the limit was set.
	free, _, known := diskspace.Of(i.storeDir)
	return known && free > i.freeAtStart+neededRoom
}

// hasRoom reports whether a folder can take neededRoom more bytes. It ends by writing
// them, as the free space shows neither a quota nor a disk that has become read-only.
func hasRoom(folder string) bool {
	if free, _, known := diskspace.Of(folder); known && free < neededRoom {
		return false // and a trial would take what room is left from other programs
	}
	path := filepath.Join(folder, "room-check")
	file, err := os.Create(path)
	if err != nil {
		return false
	}
	defer func() { _ = os.Remove(path) }()
	// Random bytes take their full size on a file system that compresses.
	_, err = io.CopyN(file, rand.Reader, neededRoom)
	return errors.Join(err, file.Sync(), file.Close()) == nil
}

// restart replaces the server with a new one on the same port and store. It reads the
// configuration file first, and leaves the old server running if that is at fault.
func (b *Broker) restart() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	config := b.config
	config.Listen = b.instance.listenAddress
	next, err := newInstance(config)
	if err != nil {
		return err
	}
	if next.storeDir != b.instance.storeDir {
		next.discard()
		return fmt.Errorf("%s names another store than %s", config.ConfigFile, b.instance.storeDir)
	}
	b.instance.stop()
	if err := next.start(); err != nil {
		next.stop()
		b.instance.log.writeFailed.Store(true) // so that the next check tries again
		return err
	}
	b.instance = next
	return nil
}
