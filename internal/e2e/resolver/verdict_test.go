package resolver_test

import (
	"crypto"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/wire"
)

// zoneSigner returns a function that signs sets of one record for test., and adds the key; and the anchor.
func zoneSigner() (sign func(lines ...string) string, anchors []wire.Record) {
	key := must(dns.NewRR("test. 100 DNSKEY 257 3 15 AAAA")).(*dns.DNSKEY)
	var private crypto.PrivateKey
	for private == nil || key.KeyTag() == 0 {
		private = must(key.Generate(256))
	}
	return func(lines ...string) (zone string) {
		for _, line := range append(lines, key.String()) {
			rr := must(dns.NewRR(line))
			sig := &dns.RRSIG{Hdr: dns.RR_Header{Ttl: 100}, Algorithm: key.Algorithm, KeyTag: key.KeyTag(), SignerName: "test."}
			sig.Inception = uint32(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).Unix()) // when synthetic time starts
			sig.Expiration = sig.Inception + 1000
			if err := sig.Sign(private.(crypto.Signer), []dns.RR{rr}); err != nil {
				panic(err)
			}
			zone += fmt.Sprintf("%v\n%v\n", rr, sig)
		}
		return zone
	}, must(dnssec.ParseAnchors(key.String()))
}

// signedZones returns a signed zone in which bad.test is forged, its unsigned child, an unrelated zone, and the anchor.
func signedZones() (map[string]string, []wire.Record) {
	sign, anchors := zoneSigner()
	zone := "plain.test. 100 NS ns.other.\n" + sign(
		"test. 100 SOA ns.other. admin.test. 1 1 1 1 100", "test. 100 NS ns.other.", "test. 100 NSEC bad.test. NS SOA RRSIG NSEC DNSKEY",
		"bad.test. 100 A 192.0.2.6", "bad.test. 100 NSEC plain.test. A RRSIG NSEC", "plain.test. 100 NSEC www.test. NS RRSIG NSEC",
		"www.test. 100 A 192.0.2.1", "www.test. 100 NSEC test. A RRSIG NSEC",
	)
	return map[string]string{
		"test": strings.Replace(zone, "192.0.2.6", "203.0.113.66", 1), "plain.test": "www A 192.0.2.2\n", "other": "www A 192.0.2.3\n",
	}, anchors
}

func validating(t *testing.T, body func(*machine)) {
	zones, anchors := signedZones()
	simulate(t, zones, func(s *site) {
		body(s.add("laptop", func(u *discovery.UnicastSettings) { u.Resolver.Anchors = anchors }))
	})
}

func TestAQuerysVerdictIsAReplyWithNoData(t *testing.T) {
	validating(t, func(m *machine) {
		ask := func(flags ipc.Flags, text string) feed { return m.ask(ipc.OpQuery, flags, text) }
		ask(ipc.FlagValidate, "no.test.").after(0, "200012 no.test.")
		ask(ipc.FlagValidate, "www.plain.test").after(0, "2 www.plain.test. 192.0.2.2", "200022 www.plain.test.")
		ask(ipc.FlagValidate, "bad.test").after(0, "200042 bad.test.")
		ask(ipc.FlagValidate, "www.other").after(0, "2 www.other. 192.0.2.3", "200082 www.other.")
		ask(ipc.FlagValidateOptional, "www.test").after(0, "2 www.test. 192.0.2.1", "200012 www.test.")
		ask(ipc.FlagValidateOptional, "bad.test").after(0, "200042 bad.test.")
		ask(ipc.FlagValidateOptional, "www.plain.test").after(0, "2 www.plain.test. 192.0.2.2")
		ask(ipc.FlagValidateOptional, "www.other").after(0, "2 www.other. 192.0.2.3")
		ask(0, "bad.test").after(0, "2 bad.test. 203.0.113.66")

		running := ask(ipc.FlagValidate, "www.test")
		running.after(990*time.Second, "2 www.test. 192.0.2.1", "200012 www.test.")
		running.after(15*time.Second, "0 www.test. 192.0.2.1", "200042 www.test.") // the signatures expire
	})
}

func TestAnAddressLookUpsVerdictRidesOnItsReplies(t *testing.T) {
	validating(t, func(m *machine) {
		for text, want := range map[string]string{
			"www.test": "200012 www.test. 192.0.2.1", "www.plain.test": "200022 www.plain.test. 192.0.2.2",
			"bad.test": "200042 bad.test. 203.0.113.66", "www.other": "200082 www.other. 192.0.2.3", "no.test.": "200012 NoSuchRecord no.test.",
		} {
			m.ask(ipc.OpAddressLookup, ipc.FlagValidate, text).after(0, want)
		}
	})
}

func TestANodeGivesTheSameVerdicts(t *testing.T) {
	validating(t, func(m *machine) {
		for text, want := range map[string]string{
			"www.test": "secure 1", "no.test": "secure 0", "www.plain.test": "insecure 1", "bad.test": "bogus 0",
			"www.other": "indeterminate 1", "laptop.local": "indeterminate 1", "localhost": "indeterminate 1",
		} {
			answer, err := m.Validate(m.t.Context(), name(text), wire.TypeA)
			if got := fmt.Sprint(answer.Verdict, len(answer.Records)); got != want || err != nil {
				t.Errorf("%s: got %s, %v; want %s", text, got, err, want)
			}
		}
	})
}
