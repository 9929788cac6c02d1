//go:build !amd64 || purego

package mont

// Without IFMA every ring has the portable layout, and calls none of these.
var useIFMA = false

const noIFMA = "mont: vector kernel called in a build without one"

func (*Ring) mulIFMA(_, _, _ Vec)                     { panic(noIFMA) }
func addLanes(_, _, _ *uint64, _ int)                 { panic(noIFMA) }
func selectLanes(_, _, _ *uint64, _ uint64, _ int)    { panic(noIFMA) }
func gatherLanes(_ *uint64, _ *[8]*uint64, _ int)     { panic(noIFMA) }
func lookupLanes32(_, _ *uint64, _ *[8]uint64, _ int) { panic(noIFMA) }
func lookupLanes64(_, _ *uint64, _ *[8]uint64, _ int) { panic(noIFMA) }
func fermat256(*[2]fermatInput) uint64                { panic(noIFMA) }
func lucas256(_, _ *uint64, _ *[2]fermatInput)        { panic(noIFMA) }
