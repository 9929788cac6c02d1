// Package nat is fixed-length arithmetic on natural numbers.
//
// Lengths are public. Values steer no branch and no memory index, except in
// functions whose names end in VarTime. Conditions are words that hold 0 or 1.
// Unless stated otherwise, operands have one length and may alias.
package nat
