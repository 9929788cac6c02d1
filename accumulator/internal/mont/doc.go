// Package mont is Montgomery arithmetic on up to eight numbers at once, each
// in a lane with a modulus of its own. It hides which [Kernel] runs: the
// algorithms above it are written once, and give the same results on all.
//
// Lengths and lane counts are public. Moduli, operands, exponents and masks
// steer no branch and no memory index, except in functions whose names end in
// VarTime.
//
// The ADX kernel multiplies single numbers with MULX. It works on batches in
// quads, which are four numbers side by side in AVX2 vectors.
//
// The assembly is written by the programs in ../asmgen. The purego build tag
// leaves it out.
package mont
