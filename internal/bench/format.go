package bench

import (
	"math"
	"strconv"
)

// FormatNumber writes a number with three significant digits, or all those before the
// point, and no exponent.
func FormatNumber(x float64) string {
	decimals := 0
	if x != 0 {
		decimals = max(0, 2-int(math.Floor(math.Log10(math.Abs(x)))))
	}
	return strconv.FormatFloat(x, 'f', decimals, 64)
}
