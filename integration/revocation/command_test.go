package revocation_test

import (
	"bytes"
	"crypto"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/vouch/vouch/internal/rig"
	pki "github.com/vouch/vouch/internal/testpki"
)

func TestCommandsPrintVerdictsAndExitCodes(t *testing.T) {
	binary := rig.CurrentBinary(t)
	f := newFixture(t)
	dir := t.TempDir()
	other := pki.NewCA(pki.AsCA("Other"))
	for name, data := range map[string][]byte{
		"ca.pem":        pki.PEM("CERTIFICATE", f.ca.Raw),
		"good.pem":      pki.PEM("CERTIFICATE", f.ca.Issue(1).Raw),
		"bad.der":       f.ca.Issue(0x8a01).Raw,
		"sha1.der":      f.ca.OddLeaf("01", crypto.SHA1),
		"other.der":     other.Raw,
		"chain.pem":     pki.Chain(f.ca.Issue(1), f.ca),
		"bad-chain.pem": pki.Chain(f.ca.Issue(0x8a01), f.ca),
		"reversed.pem":  pki.Chain(f.ca, f.ca.Issue(0x8a01)),
		"bundle.pem":    pki.Chain(other, pki.NewCA(), f.ca),
		"old.crl":       f.ca.List(pki.CRL{Number: 1, Expired: true, Hash: crypto.SHA1}),
		"full.crl":      pki.PEM("X509 CRL", f.ca.List(pki.CRL{Number: 2, Entries: pki.Revoked("008a01", "ff")})),
		"delta.crl":     f.ca.List(pki.CRL{Number: 3, Base: 2, Entries: pki.Revoked("02")}),
		"other.crl":     other.List(pki.CRL{}),
	} {
		rig.Must(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	f.relay("liar", func(_, reply []byte) []byte { return reply[:len(reply)-1] })

	// In what is expected, * stands for any text on one line.
	for _, step := range []struct {
		args           string
		code           int
		stdout, stderr string
	}{
		{"check good.pem --issuer ca.pem", 6, "not covered: serial 01 (epoch *)", "holds no list from CN=Test CA"},
		{"check good.pem --issuer ca.pem --json", 6, `{"status":"not covered","issuer":"CN=Test CA","serial":"01","epoch":*}`, "not covered"},
		{"load delta.crl --issuer ca.pem", 2, "", "needs its base"},
		{"load full.crl", 2, "", "--allow-unverified"},
		{"load full.crl --issuer other.der", 2, "", "full.crl: the list is from"},
		{"load missing.crl --issuer ca.pem", 2, "", "missing.crl"},
		{"load old.crl --issuer ca.pem --allow-expired", 2, "", "--allow-sha1"},
		{"load old.crl --issuer ca.pem --allow-sha1", 2, "", "--allow-expired"},
		{"load old.crl --issuer ca.pem --allow-sha1 --allow-expired", 0, "epoch *: loaded a full list of 0 serials from CN=Test CA", ""},
		{"check good.pem --issuer ca.pem", 6, "list expired: serial 01 (epoch *)", "was due at"},
		{"load - --issuer ca.pem --json", 0, `{"issuer":"CN=Test CA","prefix":"crl/*/","serials":2,"delta":false,"already_held":false,"epoch":*}`, ""},
		{"load full.crl --issuer ca.pem", 0, "epoch *: this full list from CN=Test CA is already held", ""},
		{"load old.crl --issuer ca.pem --allow-sha1 --allow-expired", 2, "", "older than the list held"},
		{"load delta.crl --issuer ca.pem", 0, "epoch *: loaded a delta list of 1 serial from CN=Test CA", ""},
		{"check good.pem --issuer ca.pem", 0, "not revoked: serial 01, by the list of * (epoch *)", ""},
		{"check good.pem --issuer ca.pem --json", 0, `{"status":"not revoked",*"serial":"01","this_update":"*","next_update":"*","epoch":*}`, ""},
		{"check bad.der --issuer ca.pem", 3, "revoked: serial 8A01, at 2020-02-03T04:05:06Z, reason keyCompromise (epoch *)", ""},
		{"check --serial 8a:01 --issuer ca.pem --json", 3, `{"status":"revoked",*"revoked_at":"2020-02-03T04:05:06Z","reason":"keyCompromise",*}`, ""},
		{"check --serial -0x1 --issuer ca.pem", 3, "revoked: serial -01, *", ""},
		{"check sha1.der --issuer ca.pem --allow-sha1", 0, "not revoked: *", ""},
		{"check good.pem --issuer other.der", 2, "", "not by CN=Other"},
		{"check chain.pem --issuer ca.pem", 0, "not revoked: serial 01, *", ""},
		{"check bad-chain.pem --issuer bad-chain.pem", 3, "revoked: serial 8A01, *", ""},
		{"check reversed.pem --issuer ca.pem", 0, "not revoked: serial 03E8, *", "should start with the leaf"},
		{"check bad.der --issuer bundle.pem", 3, "revoked: serial 8A01, *", ""},
		{"check --serial 01 --issuer bundle.pem", 2, "", "several issuers"},
		{"load delta.crl --issuer bundle.pem", 0, "epoch *: this delta list from CN=Test CA is already held", ""},
		{"check sha1.der --issuer bundle.pem", 2, "", "; --allow-sha1 accepts it"},
		{"check --serial xyz --issuer ca.pem", 2, "", "not a serial number"},
		{"check good.pem --serial 01 --issuer ca.pem", 2, "", "either"},
		{"check good.pem", 2, "", "--issuer"},
		{"load other.crl --allow-unverified", 0, "epoch *: loaded *", ""},
		{"check --serial 1 --issuer other.der", 6, "not covered: *", "load it with --issuer, or check with --allow-unverified"},
		{"check --serial 1 --issuer other.der --allow-unverified", 0, "not revoked: *signature was not checked*", ""},
		{"check good.pem --issuer ca.pem --mirror liar --timeout 700ms", 4, "", "forged"},
		{"check good.pem --issuer ca.pem --mirror nobody --timeout 50ms", 5, "", "no mirror"},
	} {
		var stdout, stderr strings.Builder
		cmd := binary.Command(t.Context(), append(strings.Fields("crl "+step.args), "--dir", f.Dir, "--server", f.URL)...)
		cmd.Dir = dir
		cmd.Stdin = bytes.NewReader(rig.ReadFile(t, dir, "full.crl"))
		cmd.Stdout = &stdout
		cmd.Stderr = &stderr
		err := cmd.Run()
		pattern := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(step.stdout), `\*`, ".*") + "\n?$")
		if cmd.ProcessState.ExitCode() != step.code || !pattern.MatchString(stdout.String()) ||
			!strings.Contains(stderr.String(), step.stderr) || step.stderr == "" && stderr.Len() > 0 {
			t.Errorf("crl %s: %v\nstdout: %s\nstderr: %s\nwant %+v", step.args, err, &stdout, &stderr, step)
		}
	}
}
