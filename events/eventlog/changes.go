package eventlog

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"

	"github.com/nats-io/nats.go"
	bolt "go.etcd.io/bbolt"

	"github.com/vouch/vouch/events"
)

// This file carries [events.Record.Changes] beside an epoch, where readers that do
// not know it ignore it. Whoever uses it must verify it, and an epoch is whole
// without it. So if it is malformed or damaged it is dropped, and that is no error.

// changesHeader holds it in base64, on the message with an epoch's last part.
const changesHeader = "Vouch-Changes"

// maxChangesSize keeps the header within the room that [events.ChunkSize] leaves.
const maxChangesSize = 162

// headerFor returns the header of the message with a part of r, which may be nil.
func headerFor(r *events.Record, part *events.Part) nats.Header {
	isLast := len(part.Seal) > 0
	if !isLast || len(r.Changes) == 0 || len(r.Changes) > maxChangesSize {
		return nil
	}
	return nats.Header{changesHeader: {base64.StdEncoding.EncodeToString(r.Changes)}}
}

func changesFromHeader(header nats.Header) []byte {
	encoded := header.Get(changesHeader)
	if encoded == "" || len(encoded) > base64.StdEncoding.EncodedLen(maxChangesSize) {
		return nil
	}
	changes, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil {
		return nil
	}
	return changes
}

// putChanges stores it under the epoch's number, after a checksum. The checksum
// covers the seal too, because a release that does not know these keys leaves them
// in place when it replaces the epoch.
func putChanges(b *bolt.Bucket, epoch *events.Record) error {
	if epoch.Snapshot || len(epoch.Changes) == 0 {
		return nil
	}
	value := append(changesChecksum(epoch.Seal, epoch.Changes), epoch.Changes...)
	return b.Put(recordKey(kindChanges, epoch.Basis.Epoch, 0), value)
}

// changesFromStore takes the value that putChanges stored for the epoch with a seal.
func changesFromStore(value, seal []byte) []byte {
	if len(value) <= crc32.Size {
		return nil
	}
	changes := value[crc32.Size:]
	if !bytes.Equal(value[:crc32.Size], changesChecksum(seal, changes)) {
		return nil
	}
	return changes
}

func changesChecksum(seal, changes []byte) []byte {
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.ChecksumIEEE(seal), crc32.IEEETable, changes))
}
