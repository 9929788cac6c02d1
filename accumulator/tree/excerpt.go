package tree

import (
	"github.com/vouch/vouch/accumulator"
	"github.com/vouch/vouch/accumulator/proof"
)

// A View shows one entry or group of a tree, for whoever stores trees piece by piece.
type View struct{ n *node }

// Top returns the top group. The tree must have a root.
func (t *Tree) Top() View { return View{t.root} }

// Key returns an entry's key, or that of a group's first entry.
func (v View) Key() string { return v.n.key }

// Representative returns what the entry or group adds to the accumulation above it. The
// top group has the root here, and the lower groups of a flat tree have nothing.
func (v View) Representative() accumulator.Representative { return v.n.rep }

// Entry returns an entry's value and time.
func (v View) Entry() Entry { return v.n.entry() }

// Len returns the number of a group's members.
func (v View) Len() int { return len(v.n.members) }

// Member returns one of a group's members, which are in order of key.
func (v View) Member(i int) View { return View{v.n.members[i]} }

// A Piece is an entry or a group of an excerpt.
type Piece struct {
	Key            string
	Representative accumulator.Representative

	// These are for an entry. One that no proof will hold needs none of them.
	Value, Next string
	Updated     int64

	// Members are all of a group's, or none if no proof will hold an entry below it.
	Members []Piece
}

// Excerpt returns a tree of the given depth that is made of the pieces under top. It serves
// only for [Prover.Prove], with a question whose entries are among the pieces. Nothing is
// checked: pieces that are wrong give a proof that does not verify.
func Excerpt(params *proof.Params, depth int, top *Piece) *Tree {
	return &Tree{params: params, shape: Shape{Depth: depth}, root: top.node(depth - 1)}
}

func (p *Piece) node(level int) *node {
	n := &node{key: p.Key, rep: p.Representative, value: p.Value, next: p.Next, updated: p.Updated}
	if level == entryLevel {
		return n
	}
	n.group = &group{members: make([]*node, len(p.Members))}
	for i := range p.Members {
		n.members[i] = p.Members[i].node(level - 1)
	}
	return n
}
