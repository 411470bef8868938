package replay

import (
	"crypto"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/unicast/rpl"
)

func TestPublicResolverScenarios(t *testing.T) {
	for _, family := range []Family{Client, ClientCache, Validator} {
		files, _ := filepath.Glob(filepath.Join(lab.Shared(t, "rpl"), string(family), "*.rpl"))
		if len(files) == 0 {
			t.Fatalf("no %s scenarios", family)
		}
		for _, file := range files {
			for _, as := range []Family{family, ""} {
				if result := RunFile(file, as); result.Err != nil || result.Notes != nil {
					t.Errorf("%s as %q: %v %q", file, as, result.Err, result.Notes)
				}
			}
		}
	}
}

func runText(t *testing.T, text string, family Family) Result {
	t.Helper()
	scenario, err := rpl.Parse("f", text)
	if err != nil {
		t.Fatal(err)
	}
	return Run(scenario, family)
}

func TestACacheScenarioFailsOnceItIsChanged(t *testing.T) {
	text, err := os.ReadFile("testdata/cache.rpl")
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		from, to string
		family   Family
		want     string
	}{
		{"", "", "", "<nil>"},
		{"", "", Client, "step 11 over UDP: the reply is not as expected"},
		{"www.test. 1 A", "www.test. 2 A", "", "step 11"},
		{"ELAPSE 1\n", "ELAPSE 0\n", "", "step 21"},
		{"BEGIN 10 99", "BEGIN 10 19", "", "no mock answers www.test. IN A"},
		{"CONFIG_END", "server:\n magic: on\nCONFIG_END", "", `f:2: unknown setting "magic"`},
	} {
		result := runText(t, strings.Replace(string(text), c.from, c.to, 1), c.family)
		if got := fmt.Sprint(result.Err, result.Notes); !strings.Contains(got, c.want) {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func TestTheValidatorSetsOnlyADAndCDAndTheRCode(t *testing.T) {
	key := &dns.DNSKEY{Hdr: dns.RR_Header{Name: "test.", Rrtype: dns.TypeDNSKEY, Class: 1}, Flags: 257, Protocol: 3, Algorithm: dns.ED25519}
	var private crypto.PrivateKey
	for private == nil || key.KeyTag() == 0 {
		private, _ = key.Generate(256)
	}
	sign := func(rr dns.RR) string {
		sig := &dns.RRSIG{Algorithm: key.Algorithm, KeyTag: key.KeyTag(), SignerName: "test.", Inception: 1000, Expiration: 2000}
		if err := sig.Sign(private.(crypto.Signer), []dns.RR{rr}); err != nil {
			t.Fatal(err)
		}
		return rr.String() + "\n" + sig.String()
	}
	entry := func(lines ...string) string { return "ENTRY_BEGIN\n" + strings.Join(lines, "\n") + "\nENTRY_END\n" }
	mock := func(kind, answer string) string {
		return entry("MATCH question CD DO\nADJUST copy_id\nREPLY QR AA AD\nSECTION QUESTION\ntest. "+kind, "SECTION ANSWER", answer)
	}
	address, _ := dns.NewRR("test. A 192.0.2.1")
	plain, signed := address.String(), sign(address)
	for _, c := range []struct {
		time                  int
		query, header, answer string
	}{
		{1500, "DO", "QR AA AD NOERROR", signed},
		{1500, "AD", "QR AA AD NOERROR", plain},
		{1500, "RD", "QR AA NOERROR", plain},
		{2001, "DO", "QR AA SERVFAIL", ""},
		{2001, "CD AD", "QR AA CD NOERROR", plain},
	} {
		text := slices.Concat(
			[]string{fmt.Sprintf("server:\n trust-anchor: \"%v\"\n val-override-timestamp: %d\nCONFIG_END\nSCENARIO_BEGIN\n", key, c.time)},
			[]string{"RANGE_BEGIN 0 9\n", mock("DNSKEY", sign(key)), mock("A", signed), "RANGE_END\n"},
			[]string{"STEP 1 QUERY\n", entry("REPLY "+c.query, "SECTION QUESTION\ntest. A")},
			[]string{"STEP 2 CHECK_ANSWER\n", entry("MATCH flags rcode answer", "REPLY "+c.header, "SECTION ANSWER", c.answer), "SCENARIO_END"},
		)
		if result := runText(t, strings.Join(text, ""), ""); result.Err != nil || result.Notes != nil {
			t.Errorf("%s at %d: %v %q", c.query, c.time, result.Err, result.Notes)
		}
	}
}
