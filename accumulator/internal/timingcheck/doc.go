// Command timingcheck looks for timing leaks in the trapdoor's arithmetic, on
// each kernel that this processor can run:
//
//	go run ./accumulator/internal/timingcheck
//
// It follows dudect (Reparaz, Balasch and Verbauwhede, "Dude, is my code
// constant time?"). An operation is timed many times, in random order, on either
// one fixed secret or a fresh random one. Welch's t-test then asks whether the
// two classes of times have different means.
//
// Two controls are variable-time on purpose. A run that misses one is too short
// or too noisy to mean anything.
//
// The exit code is 0 if the controls alone leak, 1 if another operation leaks,
// 2 for bad flags, and 3 if a control was missed.
package main
