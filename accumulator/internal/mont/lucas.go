package mont

import "github.com/vouch/vouch/accumulator/internal/nat"

// LucasVarTime advances even and odd from V(0) = 2 and V(1) = P to V(k) and V(k+1) of
// the Lucas sequence with Q = 1, for each lane's index k, which has the length
// of a modulus. Whichever has the even index ends in even. All are in Montgomery
// form, and the results are sums, as from Add.
//
// V(2k) = V(k)² - 2 and V(2k+1) = V(k)V(k+1) - P. The term to square is the odd
// one exactly where a bit of the index differs from the bit above.
func (r *Ring) LucasVarTime(even, odd, minusTwo, minusP Vec, indices []nat.Nat) {
	differs := make([]nat.Nat, len(indices))
	for lane, k := range indices {
		differs[lane] = k.Shifted(1)
		for i, word := range k {
			differs[lane][i] ^= word
		}
	}
	if r.layout == sliced && r.words == 4 {
		r.lucas256(even, odd, minusTwo, minusP, differs)
		return
	}
	if active == ADX && r.words == 4 {
		for first := 0; first < r.Lanes(); first += quadLanes {
			r.lucasQuad(first, even, odd, minusTwo, minusP, differs)
		}
		return
	}
	next := r.NewVec()
	for position := 64*r.words - 1; position >= 0; position-- {
		r.Select(next, even, odd, bitMask(differs, position))
		r.Mul(odd, odd, even)
		r.Mul(even, next, next)
		r.Add(odd, odd, minusP)
		r.Add(even, even, minusTwo)
	}
}

func (r *Ring) lucas256(even, odd, minusTwo, minusP Vec, differs []nat.Nat) {
	var in [2]fermatInput
	for i, addend := range []Vec{minusTwo, minusP} {
		for limb := range r.limbs {
			copy(in[i][fermatOne+limb][:], addend[limb*MaxLanes:])
			copy(in[i][fermatModulus+limb][:], r.m[limb*MaxLanes:])
		}
		in[i][fermatK0] = r.k0
	}
	for lane, mask := range differs {
		for i, word := range mask {
			in[0][fermatExponent+i][lane] = word
		}
	}
	lucas256(&even[:r.size][0], &odd[:r.size][0], &in)
}

// lucasQuad runs the ladder for up to four lanes, from first on.
func (r *Ring) lucasQuad(first int, even, odd, minusTwo, minusP Vec, differs []nat.Nat) {
	lanes := min(quadLanes, r.Lanes()-first)
	number := func(v Vec, lane int) *[4]uint64 { return (*[4]uint64)(r.lane(v, first+lane)) }
	var moduli shortModuli
	var quads [4]shortQuad
	for lane := range lanes {
		moduli.set(lane, number(r.m, lane), (*[4]uint64)(differs[first+lane]), r.k0[first+lane])
		for i, v := range []Vec{even, odd, minusTwo, minusP} {
			moduli.enterVarTime(&quads[i], lane, number(v, lane))
		}
	}
	lucasQuads(&quads[0], &quads[1], &quads[2], &quads[3], moduli.vectors())
	for lane := range lanes {
		for i, v := range []Vec{even, odd} {
			moduli.leave(number(v, lane), &quads[i], lane, number(r.m, lane))
		}
	}
}

// LucasLanes returns how many lanes of the given length cost LucasVarTime no more
// than one.
func LucasLanes(words int) int {
	if words == 4 && active == ADX {
		return quadLanes
	}
	return Lanes()
}
