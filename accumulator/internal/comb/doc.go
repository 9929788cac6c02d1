// Package comb raises one public base to long public exponents, with the comb
// method of Lim and Lee. Nothing in it is constant-time.
//
// An exponent is cut into segments, and a segment into teeth: rows of one
// width, stacked up. A segment's table holds the power for every column of bits
// that its teeth can show. So an exponent costs one product per column and
// segment, and one squaring per column, shared by all the segments.
package comb
