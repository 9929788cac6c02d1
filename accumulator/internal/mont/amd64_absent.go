//go:build !amd64 || purego

package mont

// These stand in for the assembly of the amd64 kernels. Neither is available in
// this build, so nothing calls them.

const absent = "mont: an amd64 kernel was called in a build without it"

func (*Ring) mulIFMA(_, _, _ Vec)                     { panic(absent) }
func addLanes(_, _, _ *uint64, _ int)                 { panic(absent) }
func selectLanes(_, _, _ *uint64, _ uint64, _ int)    { panic(absent) }
func gatherLanes(_ *uint64, _ *[8]*uint64, _ int)     { panic(absent) }
func lookupLanes32(_, _ *uint64, _ *[8]uint64, _ int) { panic(absent) }
func lookupLanes64(_, _ *uint64, _ *[8]uint64, _ int) { panic(absent) }
func fermat256(*[2]fermatInput) uint64                { panic(absent) }
func lucas256(_, _ *uint64, _ *[2]fermatInput)        { panic(absent) }

func mulQuads(_, _, _, _, _ *uint64, _ int)              { panic(absent) }
func gatherQuads(_ *uint64, _ *[4]*uint64, _, _ int)     { panic(absent) }
func lookupQuads32(_, _, _ *uint64, _ *[8]uint32, _ int) { panic(absent) }
func lookupQuads64(_, _, _ *uint64, _ *[8]uint32, _ int) { panic(absent) }
func powersOfTwoQuads(*shortQuad, *[23][4]uint64)        { panic(absent) }
func lucasQuads(_, _, _, _ *shortQuad, _ *[23][4]uint64) { panic(absent) }
func prefetch(*uint64, int)                              { panic(absent) }
func lookupEntry(_, _ *uint64, _ uint64, _, _ int)       { panic(absent) }
