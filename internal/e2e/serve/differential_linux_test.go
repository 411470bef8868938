package serve

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
)

// generator makes zones and queries from so few labels that they meet often.
type generator struct {
	*rand.Rand
	origin string
	names  []string // that the zone mentions
}

func pick[T any](g *generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g *generator) label() string { return pick(g, "a", "b", "c", "d", "e", "*") }

func (g *generator) name() string {
	name := g.origin + "."
	for range pick(g, 1, 1, 2, 2, 2, 3, 3) {
		name = g.label() + "." + name
	}
	return name
}

func (g *generator) target() string {
	return pick(g, g.name(), g.name(), pick(g, g.names...), pick(g, g.names...), "elsewhere.example.")
}

func (g *generator) zone() string {
	apex := g.origin + "."
	g.names = []string{apex}
	for range 45 {
		g.names = append(g.names, g.name())
	}
	slices.Sort(g.names)
	g.names = slices.Compact(g.names)
	text := fmt.Sprintf("$ORIGIN %s\n@ %d SOA ns admin 1 3600 600 86400 120\n@ 300 NS ns\nns 300 A 192.0.2.53\n", apex, pick(g, 60, 300))
	for _, name := range g.names {
		isBelow := func(other string) bool { return strings.HasSuffix(other, "."+name) }
		ordinary := name == apex || name[0] == '*'
		add := func(format string, args ...any) { text += name + " 200 " + fmt.Sprintf(format, args...) + "\n" }
		switch kind := g.IntN(12); {
		case kind < 3 && name != apex:
			add("CNAME %s", g.target())
		case kind == 3 && !ordinary:
			add("NS glue.%s", name)
			add("NS %s", g.target())
			if text += "glue." + name + " 200 AAAA 2001:db8::53\n"; g.IntN(2) == 0 {
				add("DS 1 13 2 %064x", g.Uint64())
			}
		case kind == 4 && !ordinary && !slices.ContainsFunc(g.names, isBelow):
			add("DNAME %s", pick(g, g.target(), g.target(), strings.Repeat(strings.Repeat("x", 60)+".", 4)+"example."))
		case kind == 5:
			add("MX 1 %s", g.target())
			add("SRV 1 1 1 %s", g.target())
		case kind == 6:
			for i := range pick(g, 1, 3, 8) {
				add("TXT %0200d", i)
			}
		default:
			add("A 192.0.2.%d", g.IntN(256))
			add(pick(g, "A 192.0.2.%d", "AAAA 2001:db8::%d"), g.IntN(256))
		}
	}
	return text
}

func (g *generator) query() *dns.Msg {
	known := pick(g, g.names...)
	name := pick(g, known, known, known, g.name(), g.label()+"."+known, "longer-label."+g.name(), g.origin+".", "elsewhere.example.")
	name = strings.Map(func(c rune) rune { return pick(g, c, c, c, []rune(strings.ToUpper(string(c)))[0]) }, name)
	q := dnstest.Query(name, pick(g, dns.TypeA, dns.TypeA, dns.TypeA, dns.TypeAAAA, dns.TypeMX, dns.TypeSRV, dns.TypeTXT, dns.TypeCNAME,
		dns.TypeDNAME, dns.TypeNS, dns.TypeDS, dns.TypeSOA, dns.TypeANY, dns.TypeNSEC, dns.TypeNSEC3, dns.TypeRRSIG, dns.TypeDNSKEY, 4711))
	q.RecursionDesired, q.CheckingDisabled, q.AuthenticatedData = g.IntN(2) == 0, g.IntN(8) == 0, g.IntN(8) == 0
	if g.IntN(4) > 0 {
		q.SetEdns0(1232, g.IntN(4) > 0)
	}
	if g.IntN(50) == 0 {
		q.Question[0].Qclass = pick[uint16](g, dns.ClassANY, dns.ClassCHAOS)
		q.Question[0].Qtype = pick(g, dns.TypeA, dns.TypeOPT, dns.TypeTSIG, dns.TypeMAILA, dns.TypeMAILB, 0)
	}
	return q
}

var partNames = [...]string{"header", "answer", "authority", "additional"}

// parts writes a reply without what a server is free to choose: order, letter case and EDNS options.
func parts(m *dns.Msg) (texts [len(partNames)]string) {
	texts[0] = fmt.Sprint(&m.MsgHdr, m.Question)
	if opt := m.IsEdns0(); opt != nil {
		texts[0] += fmt.Sprint(" EDNS ", opt.Version(), opt.Do())
	}
	for i, section := range [][]dns.RR{m.Answer, m.Ns, m.Extra} {
		var lines []string
		for _, rr := range section {
			if rr.Header().Rrtype != dns.TypeOPT && !m.Truncated {
				lines = append(lines, strings.ToLower(rr.String()))
			}
		}
		slices.Sort(lines)
		texts[i+1] = strings.Join(lines, "\n")
	}
	return texts
}

// withoutRepeats is for the peers only. They give a CNAME that points at itself
// twice, which means the same as once. RFC 2181 §5.5.
func withoutRepeats(m *dns.Msg) *dns.Msg {
	m.Answer = dns.Dedup(m.Answer, nil)
	return m
}

// withoutOwnServers drops the zone's NS record and its address, which NSD adds
// to every answer, so that the rest of those sections can agree with Knot's.
func withoutOwnServers(m *dns.Msg, apex string) *dns.Msg {
	before := len(m.Ns)
	m.Ns = slices.DeleteFunc(m.Ns, func(rr dns.RR) bool {
		signature, _ := rr.(*dns.RRSIG)
		return strings.EqualFold(rr.Header().Name, apex) && (rr.Header().Rrtype == dns.TypeNS || signature != nil && signature.TypeCovered == dns.TypeNS)
	})
	if len(m.Ns) < before {
		m.Extra = slices.DeleteFunc(m.Extra, func(rr dns.RR) bool { return strings.EqualFold(rr.Header().Name, "ns."+apex) })
	}
	return m
}

func (s *site) nsd(origins, files []string) {
	s.t.Helper()
	config := fmt.Sprintf(`server:
  ip-address: 198.51.100.2@5300
  username: ""
  database: ""
  pidfile: ""
  zonelistfile: "%[1]s/zone.list"
  xfrdfile: "%[1]s/xfrd.state"
  xfrdir: "%[1]s"
  rrl-ratelimit: 0
remote-control:
  control-enable: no
`, s.dir)
	for i, origin := range origins {
		config += fmt.Sprintf("zone:\n  name: %s\n  zonefile: %s\n", origin, files[i])
	}
	s.peer.Start("nsd", "-d", "-c", s.write("nsd.conf", config))
	for _, origin := range origins {
		lab.Eventually(s.t, "NSD serves "+origin, func() bool { return s.dig("+short -p 5300 @198.51.100.2 NS "+origin) == "ns."+origin+"." })
	}
}

type comparison struct {
	*site
	compared [len(partNames)]int
	failures int
}

// ask compares each part of a reply wherever the peers agree on it and on all before it.
func (c *comparison) ask(g *generator, network string, queries int) {
	knot, nsd, hail := c.dial(network, "198.51.100.2:53"), c.dial(network, "198.51.100.2:5300"), c.dial(network, "198.51.100.1:53")
	for range queries {
		q := g.query()
		want, second := parts(withoutRepeats(knot.Ask(q))), parts(withoutRepeats(withoutOwnServers(nsd.Ask(q), g.origin+".")))
		got := parts(hail.Ask(q))
		for i := 0; i < len(want) && want[i] == second[i]; i++ {
			if c.compared[i]++; got[i] != want[i] {
				c.t.Errorf("%s over %s, %s: peers give\n%s\nhail gives\n%s", want[0], network, partNames[i], want[i], got[i])
				if c.failures++; c.failures == 10 {
					c.t.FailNow()
				}
				break
			}
		}
	}
}

func TestAgreesWithKnotAndNSDWhereverTheyAgree(t *testing.T) {
	const zonesOfEachKind, queriesPerZone = 5, 600
	inSite(t, []string{"knotd", "nsd", "dig"}, func(s *site) {
		var origins []string
		var generators []*generator
		for i := range 4 * zonesOfEachKind {
			origin := fmt.Sprintf("z%d.%s.test", i, []string{"plain", "nsec", "nsec3", "optout"}[i%4])
			g := &generator{Rand: rand.New(rand.NewPCG(7, uint64(i))), origin: origin}
			s.write(origin+".zone", g.zone())
			origins, generators = append(origins, origin), append(generators, g)
		}
		files := s.signedByKnot(origins)
		s.nsd(origins, files)
		s.serve(files...)

		c := comparison{site: s}
		for _, g := range generators {
			c.ask(g, "udp", queriesPerZone/2)
			c.ask(g, "tcp", queriesPerZone/2)
		}
		total := len(generators) * queriesPerZone
		t.Logf("of %d queries, the peers agreed on %v in %v", total, partNames, c.compared)
		if c.compared[len(c.compared)-1] < total/2 {
			t.Error("the peers agree too seldom for this to show much")
		}
	})
}
