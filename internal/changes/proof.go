package changes

import (
	"errors"

	"github.com/vouch/vouch/accumulator/proof"
	"github.com/vouch/vouch/events"
)

// A Proof is a statement with some of its leaves, all of them verified. What they
// say about a particular question is for a [Chain] to find.
type Proof struct {
	Statement
	leaves []leaf // in order of position
}

// A leaf proves that no key between its own and next has changed.
type leaf struct {
	Change
	next     string // "" is beyond all keys
	open     bool   // Change is filled in beyond its Position
	hasValue bool
}

func (l *leaf) covers(position string) bool {
	return l.Position <= position && (l.next == "" || position < l.next)
}

const (
	// MaxProofSize bounds a proof. Checking one takes two signatures, and about one
	// hash for every 17 bytes at worst.
	MaxProofSize = 1 << 20
	// maxDepth bounds the branches above a leaf, which allows 2^32 leaves.
	maxDepth = 32
)

// OpenProof checks a signed statement followed by the nodes from [Tree.Prove].
func OpenProof(d *events.Dictionary, data []byte) (*Proof, error) {
	if len(data) < StatementSize || len(data) > MaxProofSize {
		return nil, errMalformed
	}
	statement, err := openStatement(d, data[:StatementSize])
	if err != nil {
		return nil, err
	}
	nodes := nodeReader{reader: reader{rest: data[StatementSize:]}, params: d.Params}
	root := nodes.node(0)
	if err := nodes.finish(); err != nil {
		return nil, err
	}
	if root != statement.Root {
		return nil, errors.New("the changes do not lead to the signed root")
	}
	return &Proof{Statement: statement, leaves: nodes.leaves}, nil
}

// A nodeReader hashes a proof's nodes as it reads them, and collects the leaves.
type nodeReader struct {
	reader
	params *proof.Params
	leaves []leaf
}

// node reads one node with all below it, and returns its hash.
func (r *nodeReader) node(depth int) [32]byte {
	kind := r.number(1, kindOpenLeaf)
	if !r.require(depth <= maxDepth) {
		return [32]byte{}
	}
	switch kind {
	case kindPruned:
		return r.hash()
	case kindBranch:
		leavesBefore := len(r.leaves)
		left := r.node(depth + 1)
		right := r.node(depth + 1)
		r.require(len(r.leaves) > leavesBefore) // a branch without a leaf must be pruned
		return branchHash(r.params, left, right)
	default:
		return r.leaf(kind == kindOpenLeaf)
	}
}

func (r *nodeReader) leaf(open bool) [32]byte {
	l := leaf{open: open}
	l.Position = r.position()
	l.next = r.position()
	var detail [32]byte
	if open {
		r.detail(&l)
		detail = detailHash(r.params, &l.Change)
	} else {
		detail = r.hash()
	}
	r.leaves = append(r.leaves, l)
	return leafHash(r.params, l.Position, l.next, detail)
}

func (r *nodeReader) detail(l *leaf) {
	l.Before = r.state()
	l.After = r.state()
	for count := r.number(2, MaxSpanEpochs); count > 0 && !r.failed; count-- {
		l.Epochs = append(l.Epochs, r.number(8, maxNumber))
	}
	l.hasValue = r.flag()
	if l.hasValue {
		l.Value = r.value()
		r.require(l.After.Present && l.After.ValueHash == r.params.ValueHash([]byte(l.Value)))
	}
}
