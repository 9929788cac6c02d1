// Package accumulator implements the RSA accumulator of Goodrich, Tamassia and
// Hasić, "An Efficient Dynamic and Distributed RSA Accumulator", to
// which § numbers refer.
//
// A [Suite] maps each item's digest to a prime [Representative]. The
// accumulation of a set is the base of a [Group] raised to the product of the
// set's representatives, modulo N. A member's witness is the accumulation of
// the others, so raising it to that member gives the whole. Anyone can compute
// both from the Group, in time linear in the set. The holder of the [Trapdoor]
// keeps each set's [Product] reduced, and pays the same for a set of any size.
//
// Elements of the group are big-endian, have the modulus's length and lie
// strictly between 0 and N.
//
// # Speed
//
// Most methods take a batch, which they spread over all cores and over vector
// lanes: eight with AVX-512 IFMA, and four with AVX2. The arithmetic runs on the
// fastest [Kernel] that the processor has, and every kernel gives the same
// results. The purego build tag leaves only the portable one.
//
// Tables of the base's powers are built as they are first needed. They take at
// most 42 MiB for a Group, and 39 MiB more for a Trapdoor (10 MiB at 2048 bits).
//
// # Timing
//
// Suite and Group handle public values only, in variable time. NewTrapdoor and
// the methods of Trapdoor have no branch or memory index that depends on the
// factors or on a Product, other than on the verdict of a check. The search for
// primes in GenerateTrapdoor takes variable time.
package accumulator
