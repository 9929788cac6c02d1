package revocation

import (
	"bytes"
	"encoding/pem"
	"io"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

// A fileFormat describes files that hold one sort of object, in DER or PEM.
type fileFormat struct {
	pemLabel string
	noun     string // what messages call the object
	limitMiB int64
}

var (
	certificateFile = fileFormat{pemLabel: "CERTIFICATE", noun: "certificate", limitMiB: 1}
	bundleFile      = fileFormat{pemLabel: "CERTIFICATE", noun: "certificate", limitMiB: 16}
	// The limit keeps a list's write under the dictionary's own limit.
	listFile = fileFormat{pemLabel: "X509 CRL", noun: "revocation list", limitMiB: 128}
)

// readOne returns the DER of the only object in a file.
func (f fileFormat) readOne(r io.Reader) ([]byte, error) {
	objects, err := f.readAll(r)
	if err != nil {
		return nil, err
	}
	if len(objects) > 1 {
		return nil, refusef("the file holds %d %ss; give one at a time", len(objects), f.noun)
	}
	return objects[0], nil
}

// readAll returns the DER of each object in a file, of which there is at least one.
func (f fileFormat) readAll(r io.Reader) ([][]byte, error) {
	limit := f.limitMiB << 20
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if err != nil {
		return nil, refusal{err}
	}
	if int64(len(data)) > limit {
		return nil, refusef("the file is over the limit of %d MiB for a %s", f.limitMiB, f.noun)
	}
	var der cryptobyte.String
	rest := cryptobyte.String(data)
	if rest.ReadASN1Element(&der, tag.SEQUENCE) && len(bytes.Trim(rest, "\x00 \t\r\n")) == 0 {
		return [][]byte{der}, nil
	}
	// No text starts with these bytes. Damaged DER must not be searched for PEM,
	// because one of its fields could hold some.
	if len(data) > 1 && data[0] == byte(tag.SEQUENCE) && data[1] > 0x80 {
		return nil, refusef("the file is cut short, or has more data after the %s", f.noun)
	}
	return f.decodePEM(data)
}

// decodePEM decodes each block apart from the others. Given the whole text,
// pem.Decode would pass over a damaged block, and the next would count as the first.
func (f fileFormat) decodePEM(text []byte) ([][]byte, error) {
	begin := []byte("-----BEGIN " + f.pemLabel + "-----")
	end := []byte("-----END " + f.pemLabel + "-----")
	damaged := refusef("the PEM text of the %s is damaged", f.noun)
	var objects [][]byte
	for rest := text; ; {
		start := bytes.Index(rest, begin)
		if start < 0 {
			break
		}
		rest = rest[start:]
		length := bytes.Index(rest, end)
		if length < 0 {
			return nil, damaged
		}
		length += len(end)
		block, _ := pem.Decode(rest[:length])
		if block == nil || block.Type != f.pemLabel {
			return nil, damaged
		}
		objects = append(objects, block.Bytes)
		rest = rest[length:]
	}
	switch {
	case len(objects) == 0:
		return nil, refusef("the file holds no %s in DER or PEM", f.noun)
	case len(objects) != bytes.Count(text, begin) || len(objects) != bytes.Count(text, end):
		return nil, damaged
	}
	return objects, nil
}
