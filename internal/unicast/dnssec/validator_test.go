package dnssec_test

import (
	"crypto"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/wire"
)

func TestEachAlgorithmAcceptsItsSignatureAndNoOtherData(t *testing.T) {
	for _, algorithm := range []uint8{5, 7, 8, 10, 13, 14, 15} {
		z := newZone(t, "test.", algorithm, "WWW MX 2 B.Test.", "WWW MX 1 a", `n NAPTR 1 1 "U" "S" "" Next`, "c NSEC Next A")
		w := newWorld(z)
		w.want(t, positive("n.test. NAPTR", z.set("n.test.", dns.TypeNAPTR)), dnssec.Secure, "")
		w.want(t, positive("c.test. NSEC", z.set("c.test.", dns.TypeNSEC)), dnssec.Secure, "")
		set := z.set("www.test.", dns.TypeMX)
		w.want(t, positive("www.test. MX", set), dnssec.Secure, "")
		w.want(t, positive("www.test. MX", set[1:]), dnssec.Bogus, "does not match the data")
		w.want(t, positive("www.test. MX", set[:2]), dnssec.Bogus, "no proof")
	}
}

// textbookRSA signs with an exponent that crypto/rsa cannot hold.
type textbookRSA struct{ n, d *big.Int }

func (textbookRSA) Public() crypto.PublicKey { return nil }

func (k textbookRSA) Sign(_ io.Reader, digest []byte, _ crypto.SignerOpts) ([]byte, error) {
	tail := "\x00\x30\x21\x30\x09\x06\x05\x2b\x0e\x03\x02\x1a\x05\x00\x04\x14" + string(digest)
	block := new(big.Int).SetBytes([]byte("\x01" + strings.Repeat("\xff", 126-len(tail)) + tail))
	return block.Exp(block, k.d, k.n).Bytes(), nil
}

func TestAnRSAExponentBeyond31Bits(t *testing.T) {
	z, e, one := newZone(t, "test.", dns.RSASHA1, "www A 192.0.2.1"), big.NewInt(1<<32+1), big.NewInt(1)
	var key textbookRSA
	for key.d == nil || z.key.KeyTag() == 0 {
		p, q := must(rand.Prime(rand.Reader, 512)), must(rand.Prime(rand.Reader, 512))
		key.n = new(big.Int).Mul(p, q)
		key.d = new(big.Int).ModInverse(e, p.Mul(p.Sub(p, one), q.Sub(q, one)))
		z.key.PublicKey = base64.StdEncoding.EncodeToString(slices.Concat([]byte{5}, e.Bytes(), key.n.Bytes()))
	}
	z.private = key
	newWorld(z).want(t, positive("www.test. A", z.set("www.test.", dns.TypeA)), dnssec.Secure, "")
}

// With the whole chain in hand, a liar can still prove only what is true.
func TestOnlyTrueDenialsAreSecure(t *testing.T) {
	const noName, noData, neither = "NXDOMAIN", "NOERROR", ""
	truths := map[string]string{
		"test. A": noData, "test. SOA": neither,
		"www.test. A": neither, "www.test. MX": noData, "www.test. DS": noData, "www.test. ANY": neither,
		"a.test. A": noName, "zzz.test. A": noName, "x.www.test. A": noName, "x.y.nothing.test. A": noName,
		"empty.test. A": noData, "empty.test. ANY": noData, "x.empty.test. A": noName,
		"x.wild.test. TXT": neither, "x.wild.test. A": noData, "x.y.wild.test. A": noData, "wild.test. TXT": noData,
		"own.wild.test. TXT": noData, "x.own.wild.test. TXT": noName,
		"alias.test. A": neither, "x.moved.test. A": neither, "moved.test. A": noData,
		"child.test. DS": neither, "child.test. A": neither, "x.child.test. A": neither,
		"plain.test. DS": noData,
	}
	for _, chain := range []func(*zone) *zone{(*zone).withNSEC, func(z *zone) *zone { return z.withNSEC3(2, false) }} {
		child := newZone(t, "child.test.", dns.ED25519)
		z := chain(newZone(t, "test.", dns.ED25519, "www A 192.0.2.1", "deep.empty A 192.0.2.1", "*.wild TXT a", "own.wild A 192.0.2.1",
			"alias CNAME www", "moved DNAME elsewhere.", "child NS ns.elsewhere.", child.ds(dns.SHA256), "plain NS ns.elsewhere."))
		w := newWorld(z, child)
		for question, truth := range truths {
			for _, rcode := range []wire.RCode{wire.RCodeNoError, wire.RCodeNXDomain} {
				want := dnssec.Bogus
				if rcode.String() == truth {
					want = dnssec.Secure
				}
				w.want(t, reply(question, rcode, nil, z.chain), want, "")
				w.want(t, reply(question, rcode, nil, z.set("test.", dns.TypeSOA)), dnssec.Bogus, "no proof")
			}
		}

		for name, want := range map[string]dnssec.Verdict{
			"x.wild.test.": dnssec.Secure, "x.y.wild.test.": dnssec.Secure, "own.wild.test.": dnssec.Bogus, "x.own.wild.test.": dnssec.Bogus,
		} {
			expanded := renamed(z.set("*.wild.test.", dns.TypeTXT), name)
			w.want(t, reply(name+" TXT", wire.RCodeNoError, expanded, z.chain), want, "")
			w.want(t, positive(name+" TXT", expanded), dnssec.Bogus, "wildcard")
		}
		w.want(t, positive("*.wild.test. TXT", z.set("*.wild.test.", dns.TypeTXT)), dnssec.Secure, "")

		for name, want := range map[string]dnssec.Verdict{
			"x.plain.test.": dnssec.Insecure, "x.child.test.": dnssec.Bogus, "x.www.test.": dnssec.Bogus,
			"x.nothing.test.": dnssec.Bogus, "x.empty.test.": dnssec.Bogus, "x.other.": dnssec.Indeterminate,
		} {
			w.want(t, positive(name+" A", unsigned(name+" A 192.0.2.6")), want, "")
		}
	}
}

func TestOptOutAndCostlyHashesAreNeverSecure(t *testing.T) {
	z := newZone(t, "test.", dns.ED25519, "plain NS ns.elsewhere.", "www A 192.0.2.1").withNSEC3(0, true)
	w := newWorld(z)
	w.want(t, reply("nothing.test. A", wire.RCodeNXDomain, nil, z.chain), dnssec.Insecure, "opt-out")
	w.want(t, reply("plain.test. DS", wire.RCodeNoError, nil, z.chain), dnssec.Insecure, "opt-out")
	w.want(t, positive("x.plain.test. A", unsigned("x.plain.test. A 192.0.2.6")), dnssec.Insecure, "opt-out")
	w.want(t, positive("www.test. A", unsigned("www.test. A 192.0.2.6")), dnssec.Bogus, "")

	for iterations, want := range map[uint16]dnssec.Verdict{100: dnssec.Secure, 101: dnssec.Insecure, 501: dnssec.Bogus} {
		z := newZone(t, "test.", dns.ED25519).withNSEC3(iterations, false)
		newWorld(z).want(t, reply("nothing.test. A", wire.RCodeNXDomain, nil, z.chain), want, "")
	}
}

func TestTheDSRecordsDecide(t *testing.T) {
	child, other := newZone(t, "child.test.", dns.ED25519, "@ A 192.0.2.1"), newZone(t, "child.test.", dns.ED25519)
	for _, c := range []struct {
		ds   []string
		want dnssec.Verdict
	}{
		{[]string{child.ds(dns.SHA1)}, dnssec.Secure},
		{[]string{other.ds(dns.SHA256), child.ds(dns.SHA384)}, dnssec.Secure},
		{[]string{other.ds(dns.SHA256)}, dnssec.Bogus},
		{[]string{other.ds(dns.SHA256), child.ds(dns.SHA1)}, dnssec.Bogus}, // RFC 4509 §3
		{[]string{"child DS 1 200 2 00", "child DS 1 15 200 00"}, dnssec.Insecure},
	} {
		parent := newZone(t, "test.", dns.ED25519, c.ds...)
		newWorld(parent, child).want(t, positive("child.test. A", child.set("child.test.", dns.TypeA)), c.want, "")
	}
}

func TestAZoneSpeaksOnlyForItself(t *testing.T) {
	child := newZone(t, "b.test.", dns.ED25519, "ab.test. A 192.0.2.6", "@ DS 1 15 200 00").withNSEC()
	w := newWorld(newZone(t, "test.", dns.ED25519, "ab A 192.0.2.1", "b NS ns.elsewhere.", child.ds(dns.SHA256)).withNSEC(), child)
	w.want(t, positive("ab.test. A", child.set("ab.test.", dns.TypeA)), dnssec.Bogus, "")
	w.want(t, positive("b.test. DS", child.set("b.test.", dns.TypeDS)), dnssec.Bogus, "")
	w.want(t, reply("c.test. A", wire.RCodeNXDomain, nil, child.chain[len(child.chain)-2:]), dnssec.Bogus, "")
	w.want(t, reply("ab.test. A", wire.RCodeNXDomain, nil, unsigned(". SOA a. b. 1 1 1 1 1")), dnssec.Bogus, "")
	w.want(t, positive("ab.test. A", unsigned(". DNAME other.", "ab.test.other. A 192.0.2.6")), dnssec.Bogus, "anchor of its own")
}

func TestAliasesAreAsGoodAsTheirWeakestLink(t *testing.T) {
	z := newZone(t, "test.", dns.ED25519, "a CNAME www.new", "old DNAME new", "www.new A 192.0.2.1",
		"out CNAME x.plain", "plain NS ns.elsewhere.", "loop CNAME loop").withNSEC()
	w, address, dname := newWorld(z), z.set("www.new.test.", dns.TypeA), z.set("old.test.", dns.TypeDNAME)
	w.want(t, positive("a.test. A", z.set("a.test.", dns.TypeCNAME), address), dnssec.Secure, "")
	w.want(t, positive("a.test. A", z.set("a.test.", dns.TypeCNAME)), dnssec.Bogus, "no proof")
	w.want(t, positive("a.test. A", address), dnssec.Bogus, "no proof")
	w.want(t, positive("out.test. A", z.set("out.test.", dns.TypeCNAME), unsigned("x.plain.test. A 192.0.2.6")), dnssec.Insecure, "unsigned zone")
	w.want(t, positive("www.old.test. A", dname, unsigned("www.old.test. CNAME www.new.test."), address), dnssec.Secure, "")
	w.want(t, positive("x.old.test. A", dname, unsigned("x.old.test. CNAME www.new.test."), address), dnssec.Bogus, "does not follow")
	w.want(t, positive("loop.test. A", z.set("loop.test.", dns.TypeCNAME)), dnssec.Indeterminate, "loop")
	w.want(t, reply("www.new.test. A", wire.RCodeNXDomain, address, nil), dnssec.Bogus, "said not to exist")
}

func TestASecureReplyHoldsOnlySecureRecords(t *testing.T) {
	z := newZone(t, "test.", dns.ED25519, "www A 192.0.2.1")
	set := z.set("www.test.", dns.TypeA)
	set[0].TTL = 1 << 30
	m := reply("www.test. A", wire.RCodeNoError, slices.Concat(set, set, unsigned("other. A 192.0.2.6")), unsigned("test. NS ns.other."))
	w := newWorld(z)
	w.now = epoch.Add(48*time.Hour - time.Minute)
	clean, result := w.Validate(t.Context(), m)
	if result.Verdict != dnssec.Secure || len(clean.Answers) != 2 || clean.Answers[0].TTL != 60 || clean.Authority != nil {
		t.Errorf("%v: %v", result, clean)
	}
}

func TestKeysAreCachedAndSignaturesExpire(t *testing.T) {
	z := newZone(t, "test.", dns.ED25519, "www A 192.0.2.1")
	w, m := newWorld(z), positive("www.test. A", z.set("www.test.", dns.TypeA))
	for _, c := range []struct {
		at      time.Duration
		outage  error
		verdict dnssec.Verdict
		reason  string
		queries int
	}{
		{-2 * time.Hour, nil, dnssec.Bogus, "not valid until", 1},
		{0, errors.New("timed out"), dnssec.Indeterminate, "test. DNSKEY: timed out", 2},
		{0, nil, dnssec.Secure, "", 3},
		{3599 * time.Second, nil, dnssec.Secure, "", 3},
		{3600 * time.Second, nil, dnssec.Secure, "", 4},
		{49 * time.Hour, nil, dnssec.Bogus, "expired at 2030-01-03 00:00:00", 5},
		{49*time.Hour + time.Second, nil, dnssec.Bogus, "expired", 5},
	} {
		w.now, w.outage = epoch.Add(c.at), c.outage
		if w.want(t, m, c.verdict, c.reason); w.queries != c.queries {
			t.Errorf("at %v: %d queries, want %d", c.at, w.queries, c.queries)
		}
	}
}

func TestWorkIsBounded(t *testing.T) {
	deep := strings.Repeat("a.", 100) + "test."
	z := newZone(t, "test.", dns.ED25519, "www A 192.0.2.1", deep+" A 192.0.2.1").withNSEC()
	w, good := newWorld(z), z.set("www.test.", dns.TypeA)

	var forged, many []wire.Record
	for i := range 200 {
		sig := good[1]
		sig.Data = sig.Data[:len(sig.Data)-3] + wire.Data(fmt.Sprintf("%03d", i))
		forged = append(forged, sig)
		z.add(fmt.Sprintf("n%d A 192.0.2.1", i))
		many = append(many, z.sign(z.records[len(z.records)-1])...)
	}
	w.want(t, positive("www.test. A", forged[:3], good), dnssec.Secure, "")
	w.want(t, positive("www.test. A", forged, good), dnssec.Bogus, "more than 16 failed checks")
	w.want(t, positive("www.test. A", many, good), dnssec.Bogus, "more than 160 signature checks")
	w.want(t, positive(deep+" A", unsigned(deep+" A 192.0.2.6")), dnssec.Bogus, "validation needs more than")
	if w.queries > 65 {
		t.Errorf("%d queries", w.queries)
	}
	w.want(t, positive("www.test. A", good), dnssec.Secure, "")

	var salted []wire.Record
	for i := range 9 {
		salted = append(salted, z.sign(must(dns.NewRR(fmt.Sprintf("%032d.test. NSEC3 1 0 100 %02d %032d", 2*i, i, 2*i+1))))...)
	}
	w.want(t, reply(deep+" A", wire.RCodeNXDomain, nil, salted), dnssec.Bogus, "more than 160 NSEC3 hashes")
}

func TestAnchorFilesAsPeopleSaveThem(t *testing.T) {
	const digest = "E06D44B80B8F1D39A95C0B0D7C65D08458E880409BBC683457104237C7F8EC8D"
	want := dnssec.RootAnchors()[0]
	want.Name = wire.MustParseName("test")
	for text, fault := range map[string]string{
		"test. IN DS 20326 8 2 " + digest: "",
		"\ufeff; caf\xe9\r\n  TEST. 60 in ds 20326 8 2 " + strings.ToLower(digest) + "\r\n": "",
		"test DS 20326 8 2 (\n " + digest[:32] + "\n " + digest[32:] + " )":                 "",
		"test. DS 20326 8 2 " + digest[:60]:                                                 "has 32 bytes, not 30",
		"test. A 192.0.2.1":                                                                 "want IN DS or IN DNSKEY",
		"test. DNSKEY 385 3 15 AAAA":                                                        "revoked",
		"; nothing":                                                                         "no DS or DNSKEY",
		"trust-anchors { . initial-ds 20326 8 2 \"00\"; };":                                 "zone-file form",
		"$INCLUDE other":                                                                    "zone-file form",
	} {
		path := filepath.Join(t.TempDir(), "anchors")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := dnssec.ReadAnchors(path)
		if fault == "" && (err != nil || !got[0].Same(want)) || fault != "" && (err == nil || !strings.Contains(err.Error(), fault)) {
			t.Errorf("%q gives %v, %v", text, got, err)
		}
	}
}

// Whatever is done to a reply, what comes out secure is true.
func FuzzValidate(f *testing.F) {
	z := newZone(f, "test.", dns.ED25519, "www A 192.0.2.1", "a CNAME www", "*.w DNAME test.").withNSEC().withNSEC3(1, false)
	truth := z.set("www.test.", dns.TypeA)
	for _, m := range []*wire.Message{
		positive("www.test. A", z.set("a.test.", dns.TypeCNAME), truth, z.set("*.w.test.", dns.TypeDNAME)),
		reply("www.test. A", wire.RCodeNXDomain, nil, z.chain),
	} {
		packet, _ := m.Append(nil, wire.Unicast)
		f.Add(packet)
	}
	w := newWorld(z)
	f.Fuzz(func(t *testing.T, packet []byte) {
		m, _ := wire.Parse(packet, wire.Unicast)
		if m == nil {
			return
		}
		w.Validate(t.Context(), m)
		m.Questions = positive("www.test. A").Questions
		if clean, result := w.Validate(t.Context(), m); !result.Rejected() && !slices.ContainsFunc(clean.Answers, truth[0].Same) {
			t.Errorf("%v: %v", result, clean)
		}
	})
}

func FuzzParseAnchors(f *testing.F) {
	f.Add("test. DS 1 8 200 00\n test. DNSKEY 257 3 15 AAAA")
	f.Fuzz(func(t *testing.T, text string) {
		if anchors, err := dnssec.ParseAnchors(text); (err == nil) == (len(anchors) == 0) {
			t.Errorf("%v, %v", anchors, err)
		}
	})
}
