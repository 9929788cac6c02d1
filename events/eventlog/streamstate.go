package eventlog

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/vouch/vouch/events"
)

// A streamState is what an [Appender] knows of the stream.
type streamState struct {
	js     jetstream.JetStream
	handle jetstream.Stream

	streamOutline
	last     uint64   // the sequence of the last message, and so the fence for the next
	lastHash [32]byte // the hash of that message, or zero if it is unknown

	bytes     int64
	maxBytes  int64 // not positive if there is no limit
	junkBytes int64 // what others have appended since the newest snapshot

	maxMessageSize int64 // not positive if there is no limit

	repairPlan
	upload recordUpload
	// announced is the number of the last delegation that was appended after the newest snapshot.
	announced uint64
}

// A streamOutline holds the facts about a stream that appending does not change.
// Unless the appender has purged, a change in them means that something was lost.
type streamOutline struct {
	created time.Time
	first   uint64 // the sequence of the first message, or of the next if there is none
	holes   uint64 // how many messages are missing between the first and the last
}

func (o streamOutline) equal(other streamOutline) bool {
	return o.created.Equal(other.created) && o.first == other.first && o.holes == other.holes
}

// A recordUpload is the appender's place in the record that it is appending.
type recordUpload struct {
	stamp  events.Stamp
	offset int    // of the next part, in the record's body
	from   uint64 // the sequence at or after which the first part was stored
}

// A snapshotLocation says where in the stream a whole snapshot is.
type snapshotLocation struct {
	basis events.Basis
	from  uint64 // the snapshot and all later epochs are at or after this sequence
}

// withSnapshot adds a location to a list that has the earliest snapshot first. It
// replaces any other location of the same snapshot.
func withSnapshot(list []snapshotLocation, added snapshotLocation) []snapshotLocation {
	list = slices.DeleteFunc(list, func(s snapshotLocation) bool { return s.basis.Stamp == added.basis.Stamp })
	list = append(list, added)
	slices.SortFunc(list, func(a, b snapshotLocation) int { return a.basis.Compare(b.basis.Stamp) })
	return list
}

// update takes in what the broker says of the stream. It leaves the fence alone, as
// the appender must read every message that the fence moves past.
func (s *streamState) update(info *jetstream.StreamInfo) {
	state := info.State
	s.streamOutline = streamOutline{created: info.Created, first: state.LastSeq + 1}
	if state.Msgs > 0 {
		s.first = state.FirstSeq
		s.holes = state.LastSeq - state.FirstSeq + 1 - state.Msgs
	}
	s.bytes = int64(state.Bytes)
	s.maxBytes = info.Config.MaxBytes
	s.maxMessageSize = int64(info.Config.MaxMsgSize)
}

// messageOverhead is about what the broker stores beside a message's data.
const messageOverhead = 128

// advance moves the fence past a message that is in the stream.
func (s *streamState) advance(sequence uint64, data []byte) {
	s.last = sequence
	s.lastHash = sha256.Sum256(data)
	s.bytes += int64(len(data)) + messageOverhead
}
