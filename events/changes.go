package events

// SignChanges returns the publisher's signature on a change statement, which says
// which keys some epochs changed. docs/protocol.md gives its layout.
func (s *Signer) SignChanges(statement []byte) []byte {
	return s.sign(s.key.private(), "changes", statement)
}

// CheckChanges returns nil if signature is the publisher's on a change statement.
func (d *Dictionary) CheckChanges(statement, signature []byte) error {
	return d.verify(d.trust.PublisherKey, signature, "changes", statement)
}
