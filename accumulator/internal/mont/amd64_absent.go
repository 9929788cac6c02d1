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

func halfPowers256VarTime(_, _, _ *[2][4]uint64, _ *[2]uint64) { panic(absent) }
func lucasLadder256(_, _, _, _, _, _ *[4]uint64, _ uint64)     { panic(absent) }
func prefetch(*uint64, int)                                    { panic(absent) }
func lookupEntry(_, _ *uint64, _ uint64, _, _ int)             { panic(absent) }
