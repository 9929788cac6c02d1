package events

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
)

// Evidence shows that an epoch was in force, and until when.
//
// The next epoch gives the end. But a deposed leader's epochs follow each other too, so
// the lineage must show that no takeover has abandoned the two. It can show that only up
// to its head, and so a live client requires the head to be fresh.
type Evidence struct {
	Next     Basis    // the first later epoch that is not a claim
	BodyHash [32]byte // of Next
	Lineage
}

// MaxTakeovers bounds the takeovers in one [Evidence].
const MaxTakeovers = 1024

// evidenceFields is the length of evidence without its takeovers.
const evidenceFields = 1 + BasisSize + 32 + BasisSize + 2

// Append appends the encoding of the evidence to b.
func (e *Evidence) Append(b []byte) []byte {
	b = append(b, version)
	b = append(b, e.Next.signed...)
	b = append(b, e.BodyHash[:]...)
	b = append(b, e.Head.signed...)
	b = binary.BigEndian.AppendUint16(b, uint16(len(e.Takeovers)))
	for i := range e.Takeovers {
		b = e.Takeovers[i].Append(b)
	}
	return b
}

var errEvidence = errors.New("the evidence that the epoch was in force is malformed")

// cutEvidence checks the signatures in the evidence with which data begins, and returns
// what follows it.
func (d *Dictionary) cutEvidence(data []byte) (e *Evidence, rest []byte, err error) {
	if len(data) < evidenceFields || data[0] != version {
		return nil, nil, errEvidence
	}
	count := int(binary.BigEndian.Uint16(data[evidenceFields-2:]))
	size := evidenceFields + count*TakeoverSize
	if count > MaxTakeovers || size > len(data) {
		return nil, nil, errEvidence
	}
	e = &Evidence{BodyHash: [32]byte(data[1+BasisSize:])}
	if e.Next, err = d.OpenBasis(data[1:][:BasisSize]); err != nil {
		return nil, nil, err
	}
	if e.Head, err = d.OpenBasis(data[1+BasisSize+32:][:BasisSize]); err != nil {
		return nil, nil, err
	}
	for raw := range slices.Chunk(data[evidenceFields:size], TakeoverSize) {
		t, err := d.OpenTakeover(raw)
		if err != nil {
			return nil, nil, err
		}
		e.Takeovers = append(e.Takeovers, t)
	}
	return e, data[size:], nil
}

// checkInForce reports why the evidence does not show that basis was in force at a moment.
// The time of issue never runs backwards, so only one epoch of a lineage can pass.
func (d *Dictionary) checkInForce(e *Evidence, basis *Basis, at Moment) error {
	if err := e.check(basis.Term); err != nil {
		return err
	}
	switch {
	case e.Next.IsClaim():
		return errors.New("the next epoch is only a claim to take over, which proves nothing")
	case !d.links(e.beforeNext(basis), e.BodyHash, &e.Next):
		return fmt.Errorf("epoch %d is not the next after epoch %d", e.Next.Epoch, basis.Epoch)
	case !e.Keeps(e.Next.Stamp):
		return fmt.Errorf("a takeover abandoned epoch %d of term %d", e.Next.Epoch, e.Next.Term)
	case e.Head.Before(e.Next.Stamp):
		return fmt.Errorf("the head, epoch %d, comes before epoch %d", e.Head.Epoch, e.Next.Epoch)
	case at.Precedes(basis.Epoch, basis.Issued) || !at.Precedes(e.Next.Epoch, e.Next.Issued):
		return fmt.Errorf("epoch %d was not the one in force at %s", basis.Epoch, at)
	}
	return nil
}

// beforeNext returns basis or, if claims come right after it, the last of those.
func (e *Evidence) beforeNext(basis *Basis) *Basis {
	for i := range e.Takeovers {
		if !e.Takeovers[i].Previous.Equal(basis) {
			break
		}
		basis = &e.Takeovers[i].Claim
	}
	return basis
}

// SetMoment makes a reading that has not begun one of the past. Its first answer must then
// start with the [Evidence] that its epoch was in force at that moment.
func (r *Reading) SetMoment(at Moment) { r.at = at }

// Moment returns what [Reading.SetMoment] was given, or the zero Moment.
func (r *Reading) Moment() Moment { return r.at }

// openFirstPart checks all that comes before an answer's proof. It returns the answer
// without its evidence, which is nil except in the first page of the past.
func (r *Reading) openFirstPart(answer []byte) (basis *Basis, e *Evidence, bare []byte, err error) {
	d := r.verifier.dictionary
	if !r.at.IsZero() && r.basis == nil {
		if e, answer, err = d.cutEvidence(answer); err != nil {
			return nil, nil, nil, err
		}
	}
	basis, err = r.verifier.openBasis(answer[:min(len(answer), BasisSize)])
	switch {
	case err != nil:
		return nil, nil, nil, err
	case basis.IsClaim():
		return nil, nil, nil, errors.New("the basis is only a claim to take over, which proves nothing")
	case e != nil:
		err = d.checkInForce(e, basis, r.at)
	}
	return basis, e, answer, err
}

// Evidence returns that of the first page of a past reading, which has been checked.
// It returns nil for any other page.
func (c *PageCheck) Evidence() *Evidence { return c.stated.Evidence }

// receiptPast is what the receipt of a past state adds to any other.
type receiptPast struct {
	At       *MomentJSON  `json:"at"`
	Until    string       `json:"until"`
	Head     *receiptHead `json:"head"`
	Evidence []byte       `json:"evidence"`
}

type receiptHead struct {
	Term   *uint64 `json:"term"`
	Epoch  *uint64 `json:"epoch"`
	Issued string  `json:"issued"`
}

func (r *Receipt) pastFile() *receiptPast {
	e := r.Evidence
	if e == nil {
		return nil
	}
	head := &receiptHead{Term: new(e.Head.Term), Epoch: new(e.Head.Epoch), Issued: FormatTime(e.Head.Issued)}
	return &receiptPast{At: r.At.JSON(), Until: FormatTime(e.Next.Issued), Head: head, Evidence: e.Append(nil)}
}

// answersFor returns a file's answers as a mirror would send them, and gives the reading
// the file's moment, if it has one.
func (f *receiptFile) answersFor(reading *Reading) ([][]byte, error) {
	if f.Past == nil || len(f.Answers) == 0 {
		return f.Answers, nil
	}
	at, err := f.Past.At.Moment()
	if err != nil {
		return nil, err
	}
	reading.SetMoment(at)
	answers := slices.Clone(f.Answers)
	answers[0] = slices.Concat(f.Past.Evidence, answers[0])
	return answers, nil
}
