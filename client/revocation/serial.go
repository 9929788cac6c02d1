package revocation

import (
	"fmt"
	"math/big"
	"regexp"
	"strings"
)

var serialSyntax = regexp.MustCompile(`^(-?)(?:0[xX])?([[:xdigit:]]+|[[:xdigit:]]{1,2}(?::[[:xdigit:]]{2})+)$`)

// ParseSerial reads a serial number in hex: 0A1B, 0a:1b or 0xa1b. Only a minus
// sign makes it negative, so FF is 255 and never -1.
func ParseSerial(text string) (*big.Int, error) {
	m := serialSyntax.FindStringSubmatch(strings.TrimSpace(text))
	if m == nil {
		return nil, refusef("%.80q is not a serial number in hex, such as 0A1B, 0a:1b or 0xa1b", text)
	}
	digits := strings.ReplaceAll(m[2], ":", "")
	if len(digits) > 2*maxInteger {
		return nil, refusef("the serial number is over the limit of %d bytes", maxInteger)
	}
	n, _ := new(big.Int).SetString(m[1]+digits, 16) // the syntax has been checked
	return n, nil
}

// serialText gives each number one spelling, which is OpenSSL's.
func serialText(n *big.Int) string {
	switch n.Sign() {
	case 0:
		return "00"
	case -1:
		return fmt.Sprintf("-%X", n.Bytes())
	}
	return fmt.Sprintf("%X", n.Bytes())
}
