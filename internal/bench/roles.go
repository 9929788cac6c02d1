package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/accumulator/tree"
	"github.com/vouch/vouch/events"
	"github.com/vouch/vouch/publisher"
)

// maxPayload is a NATS server's default limit on a message.
const maxPayload = 1 << 20

// An Epoch is the messages that a publisher appends to the log for one epoch.
type Epoch [][]byte

// Bytes returns the size of all the messages.
func (e Epoch) Bytes() (size int) {
	for _, message := range e {
		size += len(message)
	}
	return size
}

// A State is a dictionary at one epoch.
type State struct {
	dictionary *events.Dictionary
	tree       *tree.Tree
	basis      events.Basis
}

// A Publisher does the computing of a real one, without broker or journal.
type Publisher struct {
	State
	signer *events.Signer
	layout tree.Layout
}

// NewPublisher returns the publisher of an empty dictionary. Empty representatives
// are the default ones.
func NewPublisher(trapdoor *accumulator.Trapdoor, representatives string, scheme publisher.Scheme) (*Publisher, error) {
	layout, err := scheme.Layout()
	if err != nil {
		return nil, err
	}
	trust := events.Trust{Name: "bench", Representatives: cmp.Or(representatives, "nonce"), KeyOrder: "plain"}
	signer, err := events.NewSigner(trust, events.NewSigningKey(nil), trapdoor)
	if err != nil {
		return nil, err
	}
	return &Publisher{State{dictionary: signer.Dictionary, tree: tree.New(signer.Params)}, signer, layout}, nil
}

// Publish makes an epoch of the writes: it finds the representatives, updates the
// tree, encodes the changes, and signs the basis and each message.
func (p *Publisher) Publish(writes []tree.Write) (Epoch, error) {
	next, delta, err := p.tree.Update(writes, p.layout, p.signer.Trapdoor)
	if err != nil {
		return nil, err
	}
	body := events.Body{Delta: delta}
	now := time.Now()
	basis := events.Basis{Stamp: events.Stamp{Term: 1, Epoch: p.basis.Epoch + 1}, Issued: now, Expires: now.Add(10 * time.Second), Root: next.Root()}
	record := p.signer.SignEpoch(&p.basis, basis, body.Encode(64*len(writes)))
	var epoch Epoch
	size := events.ChunkSize(maxPayload)
	for offset := 0; offset < len(record.Body); offset += size {
		epoch = append(epoch, p.signer.SealPart(record.Part(offset, size)))
	}
	p.tree = next
	p.basis = record.Basis
	return epoch, nil
}

// Timed publishes the writes, and also returns the seconds that each took.
func (p *Publisher) Timed(writes []tree.Write) (epoch Epoch, seconds float64, err error) {
	seconds, err = Time(len(writes), func() error {
		epoch, err = p.Publish(writes)
		return err
	})
	return epoch, seconds, err
}

// A Mirror does the computing of a real one, without broker or state file.
type Mirror struct{ State }

// NewMirror returns a mirror that awaits p's first epoch. It shares no table with p.
func (p *Publisher) NewMirror() (*Mirror, error) {
	dictionary, err := events.ParseTrust(p.signer.TrustFile())
	if err != nil {
		return nil, err
	}
	return &Mirror{State{dictionary: dictionary, tree: tree.New(dictionary.Params)}}, nil
}

// Follow checks the next epoch's signatures and hash chain, applies it, and
// recomputes every accumulation that it changed.
func (m *Mirror) Follow(ctx context.Context, epoch Epoch) error {
	var body, seal []byte
	for _, message := range epoch {
		part, err := m.dictionary.OpenPart(message)
		if err != nil {
			return err
		}
		body = append(body, part.Chunk...)
		seal = part.Seal
	}
	record, err := m.dictionary.OpenRecord(false, body, seal)
	if err != nil {
		return err
	}
	if !m.dictionary.Follows(record, &m.basis) {
		return fmt.Errorf("epoch %d does not follow epoch %d", record.Basis.Epoch, m.basis.Epoch)
	}
	next, _, err := events.ApplyBody(m.tree, record.Body)
	if err != nil {
		return err
	}
	since := m.tree
	if m.basis.Epoch == 0 {
		since = nil
	}
	if err := next.Verify(ctx, since); err != nil {
		return err
	}
	m.tree = next
	m.basis = record.Basis
	return nil
}

// Prove returns a mirror's encoded reply to a query for key. With a nil prover, every
// witness is computed anew.
func (s *State) Prove(prover *tree.Prover, key string) ([]byte, error) {
	if prover == nil {
		prover = tree.NewProver(proof.MaxDepth)
	}
	found, err := prover.Prove(s.tree, &proof.Question{Keys: []string{key}}, maxPayload-events.ReplyOverhead)
	if err != nil {
		return nil, err
	}
	reply := events.Reply{Mirror: "m1", Answer: found.Append(append(make([]byte, 0, 1280), s.basis.Bytes()...))}
	return reply.Encode(), nil
}

// Check verifies that a reply proves key present, as a client that has seen nothing
// before does: it checks the signature and every step.
func (s *State) Check(key string, reply []byte) error {
	parsed, err := events.ParseReply(reply)
	if err != nil {
		return err
	}
	reading, err := s.dictionary.NewVerifier().ReadKeys([]string{key})
	if err != nil {
		return err
	}
	page, err := reading.Check(parsed.Answer)
	if err == nil && (len(page.Facts) != 1 || !page.Facts[0].Present) {
		return errors.New("a key that was put is proven absent")
	}
	return err
}

// Reads holds trials of reading some keys, one at a time.
type Reads struct {
	Uncached, Cached, Check Trial
	// ProofBytes is the mean size of a reply, less its key and value.
	ProofBytes float64
}

// Reads returns trials on keys that are present. They keep reading the state as it was at this call.
func (s State) Reads(ctx context.Context, keys []string) (*Reads, error) {
	prover := tree.NewProver(proof.MaxDepth * len(keys))
	replies := make([][]byte, len(keys))
	size := 0
	for i, key := range keys {
		reply, err := s.Prove(prover, key)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		replies[i] = reply
		size += len(reply) - KeySize - ValueSize
	}
	proving := func(prover *tree.Prover) Trial {
		return Each(len(keys), func(i int) error {
			_, err := s.Prove(prover, keys[i])
			return err
		})
	}
	return &Reads{
		Uncached:   proving(nil),
		Cached:     proving(prover),
		Check:      Each(len(keys), func(i int) error { return s.Check(keys[i], replies[i]) }),
		ProofBytes: float64(size) / float64(len(keys)),
	}, nil
}
