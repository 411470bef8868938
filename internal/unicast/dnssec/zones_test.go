package dnssec_test

import (
	"context"
	"crypto"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// The zones of these tests are signed and hashed by miekg/dns, which shares no code with the validator.

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

type zone struct {
	t       testing.TB
	apex    string
	key     *dns.DNSKEY
	private crypto.Signer
	records []dns.RR
	// chain is every NSEC or NSEC3 record, signed. A validator must pick the right ones.
	chain []wire.Record
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newZone(t testing.TB, apex string, algorithm uint8, lines ...string) *zone {
	z := &zone{t: t, apex: apex}
	bits := map[uint8]int{dns.ECDSAP256SHA256: 256, dns.ECDSAP384SHA384: 384, dns.ED25519: 256}[algorithm]
	if bits == 0 {
		bits = 1024
	}
	for z.key == nil || z.key.KeyTag() == 0 { // miekg/dns will not sign with that tag
		z.key = &dns.DNSKEY{Hdr: z.header(apex, dns.TypeDNSKEY), Flags: 257, Protocol: 3, Algorithm: algorithm}
		z.private = must(z.key.Generate(bits)).(crypto.Signer)
	}
	z.records = []dns.RR{z.key}
	z.add(append(lines, "@ SOA ns admin 1 1 1 1 300", "@ NS ns.elsewhere.")...)
	return z
}

func (z *zone) header(name string, kind uint16) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: kind, Class: dns.ClassINET, Ttl: 3600}
}

func (z *zone) add(lines ...string) {
	for _, line := range lines {
		z.records = append(z.records, must(rrtext.ToRR(must(rrtext.Parse(line, wire.MustParseName(z.apex))))))
	}
}

func (z *zone) sign(set ...dns.RR) (records []wire.Record) {
	sig := &dns.RRSIG{
		Hdr: z.header("", dns.TypeRRSIG), Algorithm: z.key.Algorithm, KeyTag: z.key.KeyTag(), SignerName: z.apex,
		Inception: uint32(epoch.Add(-time.Hour).Unix()), Expiration: uint32(epoch.Add(48 * time.Hour).Unix()),
	}
	if err := sig.Sign(z.private, set); err != nil {
		z.t.Fatal(err)
	}
	for _, rr := range append(set, sig) {
		records = append(records, must(rrtext.FromRR(rr)))
	}
	return records
}

// set returns a set and its signature, or nothing.
func (z *zone) set(name string, kind uint16) []wire.Record {
	set := slices.DeleteFunc(slices.Clone(z.records), func(rr dns.RR) bool {
		return rr.Header().Rrtype != kind || !strings.EqualFold(rr.Header().Name, name)
	})
	if len(set) == 0 {
		return nil
	}
	return z.sign(set...)
}

func (z *zone) types() map[string][]uint16 {
	types := map[string][]uint16{}
	for _, rr := range z.records {
		types[rr.Header().Name] = append(types[rr.Header().Name], rr.Header().Rrtype)
	}
	for name := range types {
		slices.Sort(types[name])
	}
	return types
}

func (z *zone) withNSEC() *zone {
	types := z.types()
	reversed := func(name string) []string { l := dns.SplitDomainName(name); slices.Reverse(l); return l }
	names := slices.SortedFunc(maps.Keys(types), func(a, b string) int { return slices.Compare(reversed(a), reversed(b)) })
	for i, name := range names {
		nsec := &dns.NSEC{Hdr: z.header(name, dns.TypeNSEC), NextDomain: names[(i+1)%len(names)], TypeBitMap: types[name]}
		z.chain = append(z.chain, z.sign(nsec)...)
	}
	return z
}

func (z *zone) withNSEC3(iterations uint16, optOut bool) *zone {
	hashes, flags := map[string][]uint16{}, uint8(0)
	for name, types := range z.types() {
		if optOut {
			flags = 1
		}
		if optOut && slices.Equal(types, []uint16{dns.TypeNS}) {
			continue
		}
		for ; dns.IsSubDomain(z.apex, name); name, types = wire.MustParseName(name).Parent().String(), nil {
			hash := dns.HashName(name, dns.SHA1, iterations, "ab")
			hashes[hash] = append(hashes[hash], types...)
		}
	}
	order := slices.Sorted(maps.Keys(hashes))
	for i, hash := range order {
		z.chain = append(z.chain, z.sign(&dns.NSEC3{
			Hdr: z.header(hash+"."+z.apex, dns.TypeNSEC3), Hash: dns.SHA1, Flags: flags, Iterations: iterations,
			Salt: "ab", SaltLength: 1, HashLength: 20, NextDomain: order[(i+1)%len(order)], TypeBitMap: hashes[hash],
		})...)
	}
	return z
}

func (z *zone) ds(digest uint8) string { return z.key.ToDS(digest).String() }

// world is a validator over some zones, anchored at the first. Children come after their parents.
type world struct {
	*dnssec.Validator
	now     time.Time
	queries int
	outage  error
}

func newWorld(zones ...*zone) *world {
	w := &world{now: epoch}
	now := func() time.Time { return w.now }
	w.Validator = dnssec.New(dnssec.Config{
		Anchors: must(dnssec.ParseAnchors(zones[0].ds(dns.SHA256))), Now: now, Date: now,
		Ask: func(_ context.Context, q wire.Question) (*wire.Message, error) {
			w.queries++
			var m wire.Message
			for _, z := range zones {
				if apex := wire.MustParseName(z.apex); q.Name.Within(apex) && (q.Type != wire.TypeDS || !q.Name.Equal(apex)) {
					m.Answers, m.Authority = z.set(q.Name.String(), uint16(q.Type)), z.chain
				}
			}
			return &m, w.outage
		},
	})
	return w
}

// reply takes a question such as "www.test. A".
func reply(question string, rcode wire.RCode, answer, authority []wire.Record) *wire.Message {
	name, kind, _ := strings.Cut(question, " ")
	q := wire.Question{Name: wire.MustParseName(name), Class: wire.ClassIN}
	q.Type, _ = rrtext.ParseType(kind)
	return &wire.Message{Flags: rcode.Flags(), Questions: []wire.Question{q}, Answers: answer, Authority: authority}
}

func positive(question string, answer ...[]wire.Record) *wire.Message {
	return reply(question, wire.RCodeNoError, slices.Concat(answer...), nil)
}

func (w *world) want(t *testing.T, m *wire.Message, verdict dnssec.Verdict, reason string) {
	t.Helper()
	_, result := w.Validate(t.Context(), m)
	if result.Verdict != verdict || reason != "" && !strings.Contains(result.Reason.Error(), reason) {
		t.Errorf("%s, %v: %v (%v), want %v (%s)", rrtext.Question(m.Questions[0]), m.RCode(), result.Verdict, result.Reason, verdict, reason)
	}
}

var unsigned = rrtext.MustParse

func renamed(records []wire.Record, name string) []wire.Record {
	for i := range records {
		records[i].Name = wire.MustParseName(name)
	}
	return records
}
