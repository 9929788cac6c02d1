package events

import (
	"math"
	"time"
)

// A WriteStatus says where a write stands.
type WriteStatus uint8

// The statuses of a write. Those up to Expired are final, and of them only
// Stored changes anything.
const (
	Stored    WriteStatus = iota
	Conflict              // a condition does not hold
	Refused               // the writer may not make it, or there is no room
	Malformed             // the write makes no sense for this dictionary
	Expired               // its deadline passed before it was taken in
	Continue              // send the part at Offset
	Pending               // it waits for its epoch
	Later                 // the publisher is busy: send it again
	Stalled               // the publisher cannot store epochs just now
	Unknown               // the publisher cannot tell what became of it
)

// Final reports whether the status is the publisher's verdict on the write, which
// no later response can change.
func (s WriteStatus) Final() bool { return s <= Expired }

// WriteBusy is [Later], under the name that the protocol and the metrics use.
const WriteBusy = Later

// String returns the status as metrics name it.
func (s WriteStatus) String() string {
	return [...]string{"stored", "conflict", "refused", "malformed", "expired", "continue", "pending", "busy", "stalled", "unknown"}[min(s, Unknown)]
}

// Remembered is how long past a write's deadline the log keeps its outcome.
const Remembered = time.Minute

// An Outcome is what became of a write.
type Outcome struct {
	Status WriteStatus
	Reason string
	Epoch  uint64 // in which it was decided
	// The keys that it added, changed, found as they were, and removed.
	Added, Changed, Unchanged, Removed int
}

func (e *encoder) outcome(o *Outcome) {
	e.array(7)
	e.int(int(o.Status))
	e.reason(o.Reason)
	e.uint(o.Epoch)
	for _, n := range []int{o.Added, o.Changed, o.Unchanged, o.Removed} {
		e.int(n)
	}
}

func (d *decoder) outcome() Outcome {
	d.tuple(7)
	return Outcome{
		Status:    WriteStatus(d.int(int(Unknown))),
		Reason:    d.string(maxReason),
		Epoch:     d.uint(),
		Added:     d.int(math.MaxInt),
		Changed:   d.int(math.MaxInt),
		Unchanged: d.int(math.MaxInt),
		Removed:   d.int(math.MaxInt),
	}
}

// An Ack is the publisher's signed response to a part of a write.
type Ack struct {
	Write [32]byte // see [Dictionary.WriteHash]
	Outcome
	Offset  int      // for Continue
	Basis   []byte   // for a final status: a stored epoch, no earlier than the outcome's
	Writers []Writer // for a write that the publisher's own key signed
}

// SealAck returns the acknowledgement's message.
func (s *Signer) SealAck(a *Ack) []byte {
	e := newEncoder(320)
	e.array(5)
	e.bytes(a.Write[:])
	e.outcome(&a.Outcome)
	e.int(a.Offset)
	e.bytes(a.Basis)
	e.writers(a.Writers)
	return s.seal(s.key, "ack", e.finish())
}

// OpenAck checks and decodes an acknowledgement.
func (d *Dictionary) OpenAck(data []byte) (*Ack, error) {
	in, err := d.open("ack", data)
	if err != nil {
		return nil, err
	}
	a := new(Ack)
	in.tuple(5)
	in.fixed(a.Write[:])
	a.Outcome = in.outcome()
	a.Offset = in.int(MaxWrite)
	a.Basis = in.bytes(BasisSize)
	a.Writers = in.writers()
	return a, in.finish()
}

// A Writer is a key that may write. In a change to the list of writers, Removed
// takes the key off the list.
type Writer struct {
	Key     PublicKey
	Name    string
	Since   time.Time // writes created before this are refused
	Removed bool
	// Prefixes limit the keys that it may change. Listing a key again without any leaves
	// its prefixes as they are, and listing it with the empty prefix lifts them.
	Prefixes Prefixes `json:",omitzero"`
}

func (e *encoder) writers(writers []Writer) {
	e.array(len(writers))
	for _, w := range writers {
		hasPrefixes := w.Prefixes != Prefixes{}
		if hasPrefixes {
			e.array(5)
		} else {
			e.array(4)
		}
		e.bytes(w.Key[:])
		e.string(w.Name)
		e.time(w.Since)
		e.bool(w.Removed)
		if hasPrefixes {
			e.prefixes(w.Prefixes)
		}
	}
}

func (d *decoder) writers() (writers []Writer) {
	for n := d.array(math.MaxInt); n > 0 && d.err == nil; n-- {
		var w Writer
		hasPrefixes := d.tupleWithOption(4)
		d.fixed(w.Key[:])
		w.Name = d.string(maxName)
		w.Since = d.time()
		w.Removed = d.bool()
		if hasPrefixes {
			w.Prefixes = d.prefixes()
		}
		writers = append(writers, w)
	}
	return writers
}
