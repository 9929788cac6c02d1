package revocation_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/vouch/vouch/client"
	"github.com/vouch/vouch/client/revocation"
	"github.com/vouch/vouch/internal/rig"
	pki "github.com/vouch/vouch/internal/testpki"
	"github.com/vouch/vouch/publisher"
)

func TestFullListReplacesOnlyItsIssuersEntries(t *testing.T) {
	f := newFixture(t)
	other := f.withIssuer(pki.NewCA())
	other.load(pki.CRL{Number: 1, Entries: pki.Revoked("01")})
	f.load(pki.CRL{Number: 1, Entries: pki.Revoked("01", "02")})
	f.load(pki.CRL{Number: 2, Entries: pki.Revoked("02", "03")})
	f.expect(nil, "01")
	f.expect(revocation.ErrRevoked, "02", "03")
	other.expect(revocation.ErrRevoked, "01")
}

func TestListGoesBackNeitherInNumberNorInDate(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Number: 5, Entries: pki.Revoked("01")})
	f.refuse(pki.CRL{Number: 4}, "older")
	f.refuse(pki.CRL{Number: 4, Minute: 6}, "older")
	f.refuse(pki.CRL{Number: 6, Minute: 4}, "older")
	f.refuse(pki.CRL{Minute: 4}, "older")
	f.refuse(pki.CRL{Number: 5}, "which is newer")
	f.expect(revocation.ErrRevoked, "01")
	f.load(pki.CRL{Number: 6, Minute: 5, Entries: pki.Revoked("02")})
	f.load(pki.CRL{Number: 6, Minute: 7, Entries: pki.Revoked("03")})
	f.expect(revocation.ErrRevoked, "03")
}

func TestListsWithoutNumbersGoByDate(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{V1: true, Minute: 1})
	f.load(pki.CRL{V1: true, Minute: 3, Entries: [][]byte{pki.Listed("01", 0)}})
	f.refuse(pki.CRL{Minute: 2}, "older")
	f.refuse(pki.CRL{Minute: 3}, "which is newer")
	f.refuse(pki.CRL{Number: 9, Base: 1}, "needs its base")
	if s := f.expect(revocation.ErrRevoked, "01"); s.Reason != "unspecified" {
		t.Errorf("the reason is %q", s.Reason)
	}
}

func TestReloadingChangesNothing(t *testing.T) {
	f := newFixture(t)
	full := pki.CRL{Number: 1, Entries: pki.Revoked("01")}
	delta := pki.CRL{Number: 2, Base: 1, Entries: pki.Revoked("02")}
	for i, c := range []pki.CRL{full, full, delta, delta, full} {
		if got := f.load(c).AlreadyHeld; got != (i != 0 && i != 2) {
			t.Errorf("load %d: AlreadyHeld is %v", i, got)
		}
	}
	f.expect(revocation.ErrRevoked, "01", "02")
}

func TestDeltaAppliesOnItsBaseAndReplacesTheDeltaBefore(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Number: 1, Entries: [][]byte{pki.Listed("01", pki.Superseded), pki.Listed("02", pki.Hold), pki.Listed("03", pki.Hold)}})
	f.load(pki.CRL{Number: 2, Base: 1, Entries: [][]byte{pki.Listed("02", pki.Remove), pki.Listed("03", pki.KeyCompromise), pki.Listed("04", pki.Hold), pki.Listed("05", pki.Remove)}})
	f.expect(nil, "02", "05")
	if s := f.expect(revocation.ErrRevoked, "01", "04", "03"); s.Reason != "keyCompromise" {
		t.Errorf("the reason is %q, not the delta's", s.Reason)
	}
	f.load(pki.CRL{Number: 4, Base: 1, Entries: pki.Revoked("03", "06")})
	f.refuse(pki.CRL{Number: 3, Base: 1}, "older")
	f.expect(nil, "04")
	f.expect(revocation.ErrRevoked, "01", "02", "03", "06")
}

func TestDeltaWithoutItsBaseIsRefused(t *testing.T) {
	f := newFixture(t)
	f.refuse(pki.CRL{Number: 2, Base: 1}, "needs its base")
	f.expect(revocation.ErrNotCovered, "01")
	f.load(pki.CRL{Number: 3})
	f.refuse(pki.CRL{Number: 5, Base: 4}, "needs its base")
	f.refuse(pki.CRL{Number: 2, Base: 1}, "older")
	f.load(pki.CRL{Number: 4, Base: 1, Entries: pki.Revoked("01")})
	f.expect(revocation.ErrRevoked, "01")
}

func TestDeltaOnABaseReachedByDeltasKeepsTheirRevocations(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Number: 1, Entries: pki.Revoked("01")})
	f.load(pki.CRL{Number: 3, Base: 1, Entries: [][]byte{pki.Listed("02", pki.KeyCompromise), pki.Listed("03", pki.Hold)}})
	f.load(pki.CRL{Number: 4, Base: 3, Entries: [][]byte{pki.Listed("03", pki.Remove), pki.Listed("04", pki.KeyCompromise)}})
	f.expect(revocation.ErrRevoked, "01", "02", "04")
	f.expect(nil, "03")
}

func TestFullListReplacesADeltaOnlyIfNoOlder(t *testing.T) {
	f := newFixture(t)
	f.load(pki.CRL{Number: 1, Entries: [][]byte{pki.Listed("01", pki.Hold)}})
	delta := pki.CRL{Number: 3, Base: 1, Entries: [][]byte{pki.Listed("01", pki.Remove), pki.Listed("02", pki.KeyCompromise)}}
	f.load(delta)
	f.refuse(pki.CRL{Number: 2}, "older")
	f.expect(revocation.ErrRevoked, "02")
	if f.load(pki.CRL{Number: 3, Entries: pki.Revoked("02")}).AlreadyHeld || !f.load(delta).AlreadyHeld {
		t.Error("of a full list and a delta with one number, the full list should stand")
	}
	f.load(pki.CRL{Number: 4, Entries: pki.Revoked("01", "02")})
	f.expect(revocation.ErrRevoked, "01", "02")
}

func TestRacingLoadsLeaveTheNewestList(t *testing.T) {
	f := newFixture(t)
	var racers sync.WaitGroup
	for n := 8; n > 0; n-- {
		list := f.readList(pki.CRL{Number: n, Entries: pki.Revoked(fmt.Sprintf("%02x", n))})
		c := f.Rig.Client(client.Config{})
		racers.Go(func() {
			if _, err := list.Load(t.Context(), c); err != nil && (n == 8 || !errors.Is(err, revocation.ErrOlder)) {
				t.Errorf("list %d: %v", n, err)
			}
		})
	}
	racers.Wait()
	f.refuse(pki.CRL{Number: 7}, "older")
	f.expect(revocation.ErrRevoked, "08")
	f.expect(nil, "01", "02", "03", "04", "05", "06", "07")
}

// relay serves as a mirror of the given name, which hands each query and the
// honest mirror's reply to edit.
func (f *fixture) relay(name string, edit func(query, reply []byte) []byte) {
	conn := f.Conn()
	pki.Must(conn.Subscribe("vouch.main.query."+name, func(m *nats.Msg) {
		if reply, err := conn.RequestWithContext(f.T.Context(), "vouch.main.query.honest", m.Data); err == nil {
			_ = m.Respond(edit(m.Data, reply.Data)) // the client asks again
		}
	}))
	rig.Must(f.T, conn.Flush())
}

func TestStaleMirrorDoesNotDecideALoad(t *testing.T) {
	f := newFixture(t)
	// A new client's first query is always the same, so it always gets the first reply.
	first := make(map[string][]byte)
	f.relay("stale", func(query, reply []byte) []byte {
		if first[string(query)] == nil {
			first[string(query)] = reply
		}
		return first[string(query)]
	})
	stale := func() *client.Client { return f.Rig.Client(client.Config{Mirror: "stale"}) }
	key := pki.Must(f.readList(pki.CRL{Number: 1}).Load(t.Context(), stale())).Prefix + "list"
	f.load(pki.CRL{Number: 3, Entries: pki.Revoked("01")})
	if _, err := stale().Get(t.Context(), key); !errors.Is(err, client.ErrAbsent) {
		t.Fatalf("the mirror is not stale: %v", err)
	}
	if _, err := f.readList(pki.CRL{Number: 2}).Load(t.Context(), stale()); !errors.Is(err, revocation.ErrOlder) {
		t.Errorf("an older list: %v", err)
	}
	if _, err := f.readList(pki.CRL{Number: 4, Base: 3}).Load(t.Context(), stale()); err != nil {
		t.Errorf("a delta whose base the mirror lacks: %v", err)
	}
	f.refuse(pki.CRL{Number: 2}, "older")
	f.expect(revocation.ErrRevoked, "01")
}

func TestHashedKeyOrderIsRefusedByName(t *testing.T) {
	f := newFixtureWith(t, publisher.InitConfig{KeyOrder: "hashed"})
	f.refuse(pki.CRL{Number: 1}, "orders keys by their hashes")
	f.expect(revocation.ErrNotCovered, "01")
}
