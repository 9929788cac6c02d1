package testpki

import (
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/hex"
	"encoding/pem"
	"slices"
)

// Must returns v, or panics with err.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Element returns a DER element with the given first byte.
func Element(tag byte, content ...[]byte) []byte {
	return Marshal(asn1.RawValue{Class: int(tag >> 6), IsCompound: tag&0x20 != 0, Tag: int(tag & 0x1f), Bytes: slices.Concat(content...)})
}

// Sequence returns a SEQUENCE of elements.
func Sequence(content ...[]byte) []byte { return Element(0x30, content...) }

// Marshal returns the DER of a value.
func Marshal(v any) []byte { return Must(asn1.Marshal(v)) }

// Integer returns an INTEGER with exactly these content bytes, given in hex.
func Integer(content string) []byte { return Element(2, Must(hex.DecodeString(content))) }

// Extension returns the extension 2.5.29.arc.
func Extension(arc int, critical bool, value []byte) []byte {
	return Marshal(pkix.Extension{Id: asn1.ObjectIdentifier{2, 5, 29, arc}, Critical: critical, Value: value})
}

// PEM returns DER as a block of text.
func PEM(label string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der})
}
