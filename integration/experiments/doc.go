// Experiments measures the paper's Figures 4 and 5 anew, draws them as SVG, and
// prints in Markdown how each scheme's costs grow, beside what Tables 1 to 5 predict.
//
//	go run ./integration/experiments --out docs/images
package main
