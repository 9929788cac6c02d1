package events

import "slices"

// Writes and bodies have a second format version, which adds times to live and writers'
// prefixes. It is used only where one of those is, so that programs which read only the
// first go on working until then, and refuse what they would otherwise misread.
const secondVersion = 2

// NeedsSecondFormat reports whether a publisher of the first release would refuse the write.
func (w *Write) NeedsSecondFormat() bool {
	hasTTL := func(c Change) bool { return c.TTL != 0 }
	return w.ListWriters || anyHasPrefixes(w.Writers) || slices.ContainsFunc(w.Changes, hasTTL)
}

// InSecondFormat reports whether the body is encoded in the second format, which mirrors
// and standbys of the first release cannot read.
func (b *Body) InSecondFormat() bool {
	return b.SecondFormat || len(b.Deadlines) > 0 || anyHasPrefixes(b.Writers)
}

func anyHasPrefixes(writers []Writer) bool {
	return slices.ContainsFunc(writers, func(w Writer) bool { return w.Prefixes != Prefixes{} })
}

// IsListing reports whether a write is the one that only sets [Write.ListWriters].
func (d *Dictionary) IsListing(h *WriteHeader) bool {
	return h.BodyHash == d.BodyHash((&Write{ListWriters: true}).encode(0))
}
