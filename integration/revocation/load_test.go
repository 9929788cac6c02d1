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
	"github.com/vouch/vouch/publisher"
)

func TestFullListReplacesOnlyItsIssuersEntries(t *testing.T) {
	w := newWorld(t)
	other := w.under(newCA())
	other.load(crl{number: 1, entries: revoked("01")})
	w.load(crl{number: 1, entries: revoked("01", "02")})
	w.load(crl{number: 2, entries: revoked("02", "03")})
	w.expect(nil, "01")
	w.expect(revocation.ErrRevoked, "02", "03")
	other.expect(revocation.ErrRevoked, "01")
}

func TestListGoesBackNeitherInNumberNorInDate(t *testing.T) {
	w := newWorld(t)
	w.load(crl{number: 5, entries: revoked("01")})
	w.refuse(crl{number: 4}, "older")
	w.refuse(crl{number: 4, minute: 6}, "older")
	w.refuse(crl{number: 6, minute: 4}, "older")
	w.refuse(crl{minute: 4}, "older")
	w.refuse(crl{number: 5}, "which is newer")
	w.expect(revocation.ErrRevoked, "01")
	w.load(crl{number: 6, minute: 5, entries: revoked("02")})
	w.load(crl{number: 6, minute: 7, entries: revoked("03")})
	w.expect(revocation.ErrRevoked, "03")
}

func TestListsWithoutNumbersGoByDate(t *testing.T) {
	w := newWorld(t)
	w.load(crl{v1: true, minute: 1})
	w.load(crl{v1: true, minute: 3, entries: [][]byte{listed("01", 0)}})
	w.refuse(crl{minute: 2}, "older")
	w.refuse(crl{minute: 3}, "which is newer")
	w.refuse(crl{number: 9, base: 1}, "needs its base")
	if s := w.expect(revocation.ErrRevoked, "01"); s.Reason != "unspecified" {
		t.Errorf("the reason is %q", s.Reason)
	}
}

func TestReloadingChangesNothing(t *testing.T) {
	w := newWorld(t)
	full, delta := crl{number: 1, entries: revoked("01")}, crl{number: 2, base: 1, entries: revoked("02")}
	for i, c := range []crl{full, full, delta, delta, full} {
		if got := w.load(c).AlreadyHeld; got != (i != 0 && i != 2) {
			t.Errorf("load %d: AlreadyHeld is %v", i, got)
		}
	}
	w.expect(revocation.ErrRevoked, "01", "02")
}

func TestDeltaAppliesOnItsBaseAndReplacesTheDeltaBefore(t *testing.T) {
	w := newWorld(t)
	w.load(crl{number: 1, entries: [][]byte{listed("01", superseded), listed("02", hold), listed("03", hold)}})
	w.load(crl{number: 2, base: 1, entries: [][]byte{listed("02", remove), listed("03", keyCompromise), listed("04", hold), listed("05", remove)}})
	w.expect(nil, "02", "05")
	if s := w.expect(revocation.ErrRevoked, "01", "04", "03"); s.Reason != "keyCompromise" {
		t.Errorf("the reason is %q, not the delta's", s.Reason)
	}
	w.load(crl{number: 4, base: 1, entries: revoked("03", "06")})
	w.refuse(crl{number: 3, base: 1}, "older")
	w.expect(nil, "04")
	w.expect(revocation.ErrRevoked, "01", "02", "03", "06")
}

func TestDeltaWithoutItsBaseIsRefused(t *testing.T) {
	w := newWorld(t)
	w.refuse(crl{number: 2, base: 1}, "needs its base")
	w.expect(revocation.ErrNotCovered, "01")
	w.load(crl{number: 3})
	w.refuse(crl{number: 5, base: 4}, "needs its base")
	w.refuse(crl{number: 2, base: 1}, "older")
	w.load(crl{number: 4, base: 1, entries: revoked("01")})
	w.expect(revocation.ErrRevoked, "01")
}

func TestDeltaOnABaseReachedByDeltasKeepsTheirRevocations(t *testing.T) {
	w := newWorld(t)
	w.load(crl{number: 1, entries: revoked("01")})
	w.load(crl{number: 3, base: 1, entries: [][]byte{listed("02", keyCompromise), listed("03", hold)}})
	w.load(crl{number: 4, base: 3, entries: [][]byte{listed("03", remove), listed("04", keyCompromise)}})
	w.expect(revocation.ErrRevoked, "01", "02", "04")
	w.expect(nil, "03")
}

func TestFullListReplacesADeltaOnlyIfNoOlder(t *testing.T) {
	w := newWorld(t)
	w.load(crl{number: 1, entries: [][]byte{listed("01", hold)}})
	delta := crl{number: 3, base: 1, entries: [][]byte{listed("01", remove), listed("02", keyCompromise)}}
	w.load(delta)
	w.refuse(crl{number: 2}, "older")
	w.expect(revocation.ErrRevoked, "02")
	if w.load(crl{number: 3, entries: revoked("02")}).AlreadyHeld || !w.load(delta).AlreadyHeld {
		t.Error("of a full list and a delta with one number, the full list should stand")
	}
	w.load(crl{number: 4, entries: revoked("01", "02")})
	w.expect(revocation.ErrRevoked, "01", "02")
}

func TestShardDisplacesNoOtherList(t *testing.T) {
	w := newWorld(t)
	a, b := scope(point("http://ca.test/a")), scope(point("http://ca.test/b"))
	w.load(crl{number: 7, minute: 1, extensions: a, entries: revoked("01")})
	w.refuse(crl{number: 8, extensions: b}, "shards")
	w.refuse(crl{number: 8, base: 7}, "shards")
	w.expect(revocation.ErrRevoked, "01")
	w.load(crl{number: 2, entries: revoked("01", "02")})
	w.refuse(crl{number: 9, extensions: a}, "shards")
	w.expect(revocation.ErrRevoked, "01", "02")
}

func TestRacingLoadsLeaveTheNewestList(t *testing.T) {
	w := newWorld(t)
	var racers sync.WaitGroup
	for n := 8; n > 0; n-- {
		list, c := w.read(crl{number: n, entries: revoked(fmt.Sprintf("%02x", n))}), w.Rig.Client(client.Config{})
		racers.Go(func() {
			if _, err := list.Load(t.Context(), c); err != nil && (n == 8 || !errors.Is(err, revocation.ErrOlder)) {
				t.Errorf("list %d: %v", n, err)
			}
		})
	}
	racers.Wait()
	w.refuse(crl{number: 7}, "older")
	w.expect(revocation.ErrRevoked, "08")
	w.expect(nil, "01", "02", "03", "04", "05", "06", "07")
}

// relay serves as a mirror of the given name, which hands each query and the
// honest mirror's reply to edit.
func (w *world) relay(name string, edit func(query, reply []byte) []byte) {
	conn := w.Conn()
	must(conn.Subscribe("vouch.main.query."+name, func(m *nats.Msg) {
		if reply, err := conn.RequestWithContext(w.T.Context(), "vouch.main.query.honest", m.Data); err == nil {
			_ = m.Respond(edit(m.Data, reply.Data)) // the client asks again
		}
	}))
	rig.Must(w.T, conn.Flush())
}

func TestStaleMirrorDoesNotDecideALoad(t *testing.T) {
	w := newWorld(t)
	// A new client's first query is always the same, so it always gets the first reply.
	first := make(map[string][]byte)
	w.relay("stale", func(query, reply []byte) []byte {
		if first[string(query)] == nil {
			first[string(query)] = reply
		}
		return first[string(query)]
	})
	stale := func() *client.Client { return w.Rig.Client(client.Config{Mirror: "stale"}) }
	key := must(w.read(crl{number: 1}).Load(t.Context(), stale())).Prefix + "list"
	w.load(crl{number: 3, entries: revoked("01")})
	if _, err := stale().Get(t.Context(), key); !errors.Is(err, client.ErrAbsent) {
		t.Fatalf("the mirror is not stale: %v", err)
	}
	if _, err := w.read(crl{number: 2}).Load(t.Context(), stale()); !errors.Is(err, revocation.ErrOlder) {
		t.Errorf("an older list: %v", err)
	}
	if _, err := w.read(crl{number: 4, base: 3}).Load(t.Context(), stale()); err != nil {
		t.Errorf("a delta whose base the mirror lacks: %v", err)
	}
	w.refuse(crl{number: 2}, "older")
	w.expect(revocation.ErrRevoked, "01")
}

func TestHashedKeyOrderIsRefusedByName(t *testing.T) {
	w := newWorldWith(t, publisher.InitConfig{KeyOrder: "hashed"})
	w.refuse(crl{number: 1}, "orders keys by their hashes")
	w.expect(revocation.ErrNotCovered, "01")
}
