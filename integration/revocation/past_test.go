package revocation_test

import (
	"testing"
	"time"

	"github.com/vouch/vouch/client/revocation"
	"github.com/vouch/vouch/events"
	pki "github.com/vouch/vouch/internal/testpki"
	"github.com/vouch/vouch/mirror"
)

func TestACheckInThePastGoesByTheListsAndTheTimeOfThen(t *testing.T) {
	f := newFixture(t)
	f.Mirror(mirror.Config{History: time.Hour, HistoryDir: t.TempDir()})
	good := f.load(pki.CRL{Number: 1})
	revoked := f.load(pki.CRL{Number: 2, Entries: pki.Revoked("01")})
	f.load(pki.CRL{Number: 3})

	// By this clock every list has expired.
	f.Now = func() time.Time { return time.Now().AddDate(100, 0, 0) }
	f.expect(revocation.ErrListExpired, "01")
	f.At = events.AtEpoch(good.Epoch - 1)
	f.expect(revocation.ErrNotCovered, "01")
	f.At = events.AtEpoch(revoked.Epoch)
	f.expect(revocation.ErrRevoked, "01")
	f.At = events.AtEpoch(good.Epoch)
	f.At = events.AtTime(f.expect(nil, "01").At)
	if status := f.expect(nil, "01"); status.Epoch != good.Epoch {
		t.Errorf("the status is %+v", status)
	}
}
