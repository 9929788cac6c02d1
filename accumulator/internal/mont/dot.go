package mont

// dot adds the products of the first n words of a and b to a two-word sum.
//
// A loop spends as many instructions on counting and moving as on arithmetic,
// and plain unrolling makes the compiler hoist every product and spill it. Each
// case is a basic block of its own, and compiles to the six instructions that a
// term needs. With n first, the sum stays out of the multiplier's registers.
func dot(n int, a, b *[maxWords]uint64, s0, s1 uint64) (_, _, s2 uint64) {
	_, _ = a[0], b[0] // one nil check for all the cases
	switch n {
	case 64:
		s0, s1, s2 = mulAdd(a[63], b[63], s0, s1, s2)
		fallthrough
	case 63:
		s0, s1, s2 = mulAdd(a[62], b[62], s0, s1, s2)
		fallthrough
	case 62:
		s0, s1, s2 = mulAdd(a[61], b[61], s0, s1, s2)
		fallthrough
	case 61:
		s0, s1, s2 = mulAdd(a[60], b[60], s0, s1, s2)
		fallthrough
	case 60:
		s0, s1, s2 = mulAdd(a[59], b[59], s0, s1, s2)
		fallthrough
	case 59:
		s0, s1, s2 = mulAdd(a[58], b[58], s0, s1, s2)
		fallthrough
	case 58:
		s0, s1, s2 = mulAdd(a[57], b[57], s0, s1, s2)
		fallthrough
	case 57:
		s0, s1, s2 = mulAdd(a[56], b[56], s0, s1, s2)
		fallthrough
	case 56:
		s0, s1, s2 = mulAdd(a[55], b[55], s0, s1, s2)
		fallthrough
	case 55:
		s0, s1, s2 = mulAdd(a[54], b[54], s0, s1, s2)
		fallthrough
	case 54:
		s0, s1, s2 = mulAdd(a[53], b[53], s0, s1, s2)
		fallthrough
	case 53:
		s0, s1, s2 = mulAdd(a[52], b[52], s0, s1, s2)
		fallthrough
	case 52:
		s0, s1, s2 = mulAdd(a[51], b[51], s0, s1, s2)
		fallthrough
	case 51:
		s0, s1, s2 = mulAdd(a[50], b[50], s0, s1, s2)
		fallthrough
	case 50:
		s0, s1, s2 = mulAdd(a[49], b[49], s0, s1, s2)
		fallthrough
	case 49:
		s0, s1, s2 = mulAdd(a[48], b[48], s0, s1, s2)
		fallthrough
	case 48:
		s0, s1, s2 = mulAdd(a[47], b[47], s0, s1, s2)
		fallthrough
	case 47:
		s0, s1, s2 = mulAdd(a[46], b[46], s0, s1, s2)
		fallthrough
	case 46:
		s0, s1, s2 = mulAdd(a[45], b[45], s0, s1, s2)
		fallthrough
	case 45:
		s0, s1, s2 = mulAdd(a[44], b[44], s0, s1, s2)
		fallthrough
	case 44:
		s0, s1, s2 = mulAdd(a[43], b[43], s0, s1, s2)
		fallthrough
	case 43:
		s0, s1, s2 = mulAdd(a[42], b[42], s0, s1, s2)
		fallthrough
	case 42:
		s0, s1, s2 = mulAdd(a[41], b[41], s0, s1, s2)
		fallthrough
	case 41:
		s0, s1, s2 = mulAdd(a[40], b[40], s0, s1, s2)
		fallthrough
	case 40:
		s0, s1, s2 = mulAdd(a[39], b[39], s0, s1, s2)
		fallthrough
	case 39:
		s0, s1, s2 = mulAdd(a[38], b[38], s0, s1, s2)
		fallthrough
	case 38:
		s0, s1, s2 = mulAdd(a[37], b[37], s0, s1, s2)
		fallthrough
	case 37:
		s0, s1, s2 = mulAdd(a[36], b[36], s0, s1, s2)
		fallthrough
	case 36:
		s0, s1, s2 = mulAdd(a[35], b[35], s0, s1, s2)
		fallthrough
	case 35:
		s0, s1, s2 = mulAdd(a[34], b[34], s0, s1, s2)
		fallthrough
	case 34:
		s0, s1, s2 = mulAdd(a[33], b[33], s0, s1, s2)
		fallthrough
	case 33:
		s0, s1, s2 = mulAdd(a[32], b[32], s0, s1, s2)
		fallthrough
	case 32:
		s0, s1, s2 = mulAdd(a[31], b[31], s0, s1, s2)
		fallthrough
	case 31:
		s0, s1, s2 = mulAdd(a[30], b[30], s0, s1, s2)
		fallthrough
	case 30:
		s0, s1, s2 = mulAdd(a[29], b[29], s0, s1, s2)
		fallthrough
	case 29:
		s0, s1, s2 = mulAdd(a[28], b[28], s0, s1, s2)
		fallthrough
	case 28:
		s0, s1, s2 = mulAdd(a[27], b[27], s0, s1, s2)
		fallthrough
	case 27:
		s0, s1, s2 = mulAdd(a[26], b[26], s0, s1, s2)
		fallthrough
	case 26:
		s0, s1, s2 = mulAdd(a[25], b[25], s0, s1, s2)
		fallthrough
	case 25:
		s0, s1, s2 = mulAdd(a[24], b[24], s0, s1, s2)
		fallthrough
	case 24:
		s0, s1, s2 = mulAdd(a[23], b[23], s0, s1, s2)
		fallthrough
	case 23:
		s0, s1, s2 = mulAdd(a[22], b[22], s0, s1, s2)
		fallthrough
	case 22:
		s0, s1, s2 = mulAdd(a[21], b[21], s0, s1, s2)
		fallthrough
	case 21:
		s0, s1, s2 = mulAdd(a[20], b[20], s0, s1, s2)
		fallthrough
	case 20:
		s0, s1, s2 = mulAdd(a[19], b[19], s0, s1, s2)
		fallthrough
	case 19:
		s0, s1, s2 = mulAdd(a[18], b[18], s0, s1, s2)
		fallthrough
	case 18:
		s0, s1, s2 = mulAdd(a[17], b[17], s0, s1, s2)
		fallthrough
	case 17:
		s0, s1, s2 = mulAdd(a[16], b[16], s0, s1, s2)
		fallthrough
	case 16:
		s0, s1, s2 = mulAdd(a[15], b[15], s0, s1, s2)
		fallthrough
	case 15:
		s0, s1, s2 = mulAdd(a[14], b[14], s0, s1, s2)
		fallthrough
	case 14:
		s0, s1, s2 = mulAdd(a[13], b[13], s0, s1, s2)
		fallthrough
	case 13:
		s0, s1, s2 = mulAdd(a[12], b[12], s0, s1, s2)
		fallthrough
	case 12:
		s0, s1, s2 = mulAdd(a[11], b[11], s0, s1, s2)
		fallthrough
	case 11:
		s0, s1, s2 = mulAdd(a[10], b[10], s0, s1, s2)
		fallthrough
	case 10:
		s0, s1, s2 = mulAdd(a[9], b[9], s0, s1, s2)
		fallthrough
	case 9:
		s0, s1, s2 = mulAdd(a[8], b[8], s0, s1, s2)
		fallthrough
	case 8:
		s0, s1, s2 = mulAdd(a[7], b[7], s0, s1, s2)
		fallthrough
	case 7:
		s0, s1, s2 = mulAdd(a[6], b[6], s0, s1, s2)
		fallthrough
	case 6:
		s0, s1, s2 = mulAdd(a[5], b[5], s0, s1, s2)
		fallthrough
	case 5:
		s0, s1, s2 = mulAdd(a[4], b[4], s0, s1, s2)
		fallthrough
	case 4:
		s0, s1, s2 = mulAdd(a[3], b[3], s0, s1, s2)
		fallthrough
	case 3:
		s0, s1, s2 = mulAdd(a[2], b[2], s0, s1, s2)
		fallthrough
	case 2:
		s0, s1, s2 = mulAdd(a[1], b[1], s0, s1, s2)
		fallthrough
	case 1:
		s0, s1, s2 = mulAdd(a[0], b[0], s0, s1, s2)
	}
	return s0, s1, s2
}
