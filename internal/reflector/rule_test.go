package reflector

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

const office = "Office printer.local. [v=1] [10.1.0.2 2001:db8:1::2]"

// officeRecords are a scripted peer's service.
var officeRecords = []string{
	"_ipp._tcp 4500 PTR Office._ipp._tcp", "!Office._ipp._tcp 120 SRV 0 0 631 printer", `!Office._ipp._tcp 4500 TXT "v=1"`, "!printer 120 A 10.1.0.1",
}

func TestOneWayRule(t *testing.T) {
	run(t, func(s *site) {
		printer, laptop, nas := s.a.device("printer"), s.b.device("laptop"), s.a.device("nas")
		printer.publish("Office", "ipp", "v=1")
		printer.publish("Admin", "http")
		nas.publish("Files", "smb")
		laptop.publish("Secret", "ipp")
		there, here := laptop.browse(), nas.browse()
		s.router("router", printers("a", "b"), s.a, s.b, s.c)
		s.b.ask("nas.local", wire.TypeA)
		pass(10 * time.Minute)

		there.wantNames("only the printer crosses", "Office", "Secret")
		here.wantNames("nothing comes back", "Admin", "Files", "Office")
		if !slices.Contains(there.seen(), office) || there.removals > 0 {
			t.Errorf("the laptop sees %q, after %d removals", there.seen(), there.removals)
		}
		for l, secrets := range map[*lan][]string{s.a: {"Secret", "laptop", "10.2.", "_smb", "_http", "nas"}, s.b: {"Admin", "_http", "_smb", "nas", "fe80"}, s.c: {""}} {
			for _, line := range l.reflected() {
				if slices.ContainsFunc(secrets, func(secret string) bool { return strings.Contains(line, secret) }) {
					t.Errorf("link %s was told %s", l.name, line)
				}
			}
		}
		wantNoConflicts(t, printer, laptop, nas)
	})
}

func TestNothingCrossesWithoutARule(t *testing.T) {
	run(t, func(s *site) {
		s.a.device("printer").publish("Office", "ipp")
		s.router("router", printers("a", "vlan*"), s.a, s.b)
		seen := s.b.device("laptop").browse()
		pass(time.Minute)
		seen.want("the rule is for other links")
		s.a.wantReflected("nothing is asked")
		if s.log.Count("WARN", "interface=vlan*") != 1 {
			t.Errorf("the log is %s", &s.log)
		}
	})
}

func TestQuestionsAreFilteredByTypeAndDirection(t *testing.T) {
	run(t, func(s *site) {
		rule := printers("a", "b")
		rule.Hosts = names("nas.local")
		s.router("router", rule, s.a, s.b)
		s.a.Announce(officeRecords...)
		s.settle()
		for question, crosses := range map[string]bool{
			"_IPP._tcp.local. PTR": true, "_color._sub._ipp._tcp.local. PTR": true, "_services._dns-sd._udp.local. PTR": true,
			"office._ipp._tcp.local. SRV": true, "Office._ipp._tcp.local. ANY": true, "printer.local. AAAA": true, "NAS.local. A": true,
			"_ipps._tcp.local. PTR": false, "_ipp._udp.local. PTR": false, "_ipp._tcp.example. PTR": false, "_ipp._tcp.local. SRV": false,
			"b._dns-sd._udp.local. PTR": false, "Mine._ipp._tcp.local. SRV": false, "other.local. A": false, "nas.local. HINFO": false,
			"1.0.1.10.in-addr.arpa. PTR": false, "local. SOA": false, "_tcp.local. PTR": false,
		} {
			name, kindText, _ := strings.Cut(question, " ")
			kind, _ := wire.ParseType(kindText)
			s.a.ask(name, kind)
			s.b.ask(name, kind)
			pass(time.Second)
			if got := s.a.reflected(); crosses != slices.Equal(got, []string{"? " + question}) || !crosses && got != nil {
				t.Errorf("%s became %q", question, got)
			}
			s.b.wantReflected("questions do not go the way of the records")
		}
	})
}

func TestRecordsAreFilteredAndEncodedAfresh(t *testing.T) {
	run(t, func(s *site) {
		s.router("router", printers("a", "b"), s.a, s.b)
		s.settle()
		// What is left out comes first, so that every compression pointer in the rest would be wrong if it were kept.
		s.a.Announce(
			"_http._tcp 4500 PTR Admin._http._tcp", "!Admin._http._tcp 120 SRV 0 0 80 printer", "!other 120 A 10.1.0.9",
			"_services._dns-sd._udp 4500 PTR _http._tcp", "_ipp._tcp 4500 PTR Admin._http._tcp", "!1.0.1.10.in-addr.arpa. 120 PTR printer",
			"!printer 120 A 169.254.1.1", "!printer 120 A 127.0.0.1", "!printer 120 AAAA fe80::1", `!printer 120 HINFO "x" "y"`,
			"!printer 120 A 10.1.0.1", "!printer 120 AAAA fd00::1", "!printer 120 NSEC other A HINFO AAAA",
			"_services._dns-sd._udp 4500 PTR _ipp._tcp", "!_ipp._tcp 4500 PTR Office._ipp._tcp", "_color._sub._ipp._tcp 4500 PTR Office._ipp._tcp",
			"!Office._ipp._tcp 77 SRV 0 0 631 printer", "!Office._ipp._tcp 4500 NSEC Office._ipp._tcp TXT SRV",
		)
		pass(time.Second)
		denial := func(name string, ttl uint32, types ...wire.Type) string {
			n := wire.MustParseName(name)
			return "!" + wire.Record{Name: n, TTL: ttl, Type: wire.TypeNSEC, Class: wire.ClassIN, Data: wire.NSECData(n, wire.NewTypeBitmap(types...))}.String()
		}
		s.b.wantReflected("only the service and the addresses that it needs cross",
			denial("Office._ipp._tcp.local", 4500, wire.TypeTXT, wire.TypeSRV), "!Office._ipp._tcp.local. 77 IN SRV 0 0 631 printer.local.",
			"!printer.local. 120 IN A 10.1.0.1", "!printer.local. 120 IN AAAA fd00::1", denial("printer.local", 120, wire.TypeA, wire.TypeAAAA),
			"? Office._ipp._tcp.local. ANY", "? printer.local. ANY",
			"_color._sub._ipp._tcp.local. 4500 IN PTR Office._ipp._tcp.local.", "_ipp._tcp.local. 4500 IN PTR Office._ipp._tcp.local.",
			"_services._dns-sd._udp.local. 4500 IN PTR _ipp._tcp.local.")

		s.settle()
		s.a.Announce("!printer 120 AAAA fe80::1")
		pass(time.Second)
		s.b.wantReflected("a host that is left with a link-local address has none",
			denial("printer.local", 120, wire.TypeA), "printer.local. 0 IN AAAA fd00::1")
	})
}

func TestLocalClientsSeeWhatTheySawBefore(t *testing.T) {
	run(t, func(s *site) {
		s.a.device("printer").publish("Office", "ipp")
		s.a.device("nas").publish("Files", "smb")
		r := s.router("router", printers("a", "c"), s.a, s.b)
		r.publish("Own", "ipp")
		seen := r.browse()
		s.settle()
		before := seen.seen()

		r.configure(printers("a", "b"), printers("b", "a"))
		far := s.b.device("laptop").browse()
		pass(10 * time.Minute)
		seen.want("the rules change nothing here", before...)
		far.wantNames("the router speaks for itself", "Office", "Own")
		if len(before) != 3 || !slices.Contains(far.seen(), "Own router.local. [] [10.2.0.2 2001:db8:2::2 fe80::2:2%b]") {
			t.Errorf("the router saw %q, and the laptop sees %q", before, far.seen())
		}
		r.do(func() {
			for _, ifc := range r.Interfaces() {
				if ifc.PortShared {
					t.Errorf("the engine takes the reflector for another stack on %s", ifc.Name)
				}
			}
		})
		wantNoConflicts(t, r.device)
	})
}

func TestRulesCanChange(t *testing.T) {
	run(t, func(s *site) {
		printer := s.a.device("printer")
		printer.publish("Office", "ipp", "v=1")
		printer.publish("Admin", "http")
		r := s.router("router", printers("a", "b"), s.a, s.b)
		seen := s.b.device("laptop").browse()
		pass(3 * time.Hour)

		web := Rule{From: "b", To: "a", BothWays: true, Types: names("_http._tcp.local")}
		r.configure(printers("a", "b"), web)
		pass(3 * time.Second)
		seen.wantNames("a browser that has backed off hears of it", "Admin", "Office")
		r.configure(web)
		pass(2 * time.Second)
		seen.want("the host's addresses are still needed", "Admin printer.local. [] [10.1.0.2 2001:db8:1::2]")
		r.reflector.Close()
		pass(2 * time.Second)
		if seen.want("a reflector that stops says goodbye"); seen.removals != 2 {
			t.Errorf("%d removals", seen.removals)
		}
		s.settle()
		wantEmpty(r)
	})
}

func TestAReflectorThatStopsJustAfterARecordWaitsToSayItsGoodbye(t *testing.T) {
	run(t, func(s *site) {
		r := s.router("router", printers("a", "b"), s.a, s.b)
		seen := s.b.device("laptop").browse("ipp")
		s.settle()
		s.a.device("printer").publish("Office", "ipp")
		for i := 0; i < 1000 && len(seen.seen()) == 0; i++ {
			pass(overtakeTime / 10)
		}
		seen.wantNames("it has crossed", "Office")
		start := time.Now()
		r.reflector.Close()
		if err, took := r.Close(), time.Since(start); err != nil || took > 2*overtakeTime {
			t.Errorf("stopping took %v: %v", took, err)
		}
		pass(2 * time.Second)
		seen.wantNames("the daemon has exited")
	})
}

// wantEmpty checks that the reflector remembers nothing, once the vacancy of names has been forgotten too.
func wantEmpty(r *router) {
	r.t.Helper()
	pass(25 * time.Hour)
	r.do(func() {
		for _, s := range r.reflector.sides {
			if held := len(s.services) + len(s.offers) + len(s.replicas) + len(s.names) + len(s.truncated) + len(s.lookups) + s.lookupCount + len(s.ready); held+s.bytes != 0 {
				r.t.Errorf("%s still holds %d things, and is charged %d bytes", s.Name, held, s.bytes)
			}
		}
	})
}

func TestLinksComeAndGo(t *testing.T) {
	run(t, func(s *site) {
		s.a.device("printer").publish("Office", "ipp", "v=1")
		r := s.router("router", printers("a", "b"), s.b)
		seen := s.b.device("laptop").browse("ipp")
		pass(time.Hour)
		port := s.a.plug(r.host)
		for range 2 {
			pass(3 * time.Second)
			seen.want("the source has come", office)
			port.SetUp(false)
			pass(2 * time.Second)
			seen.want("the source has gone")
			port.SetUp(true)
		}
	})
}

// resolve asks as dig does, and returns the replies.
func (l *lan) resolve(to netip.AddrPort, from, name string, kind wire.Type) (replies []string) {
	query := wire.Message{ID: 77, Questions: []wire.Question{{Name: wire.MustParseName(name), Type: kind, Class: wire.ClassIN}}}
	data, _ := query.Append(nil, wire.Unicast)
	source := netip.AddrPortFrom(netip.MustParseAddr(from), 40000)
	l.Peer.Inject(link.Datagram{Source: source, Destination: to, Data: data})
	pass(3 * time.Second)
	for _, p := range l.take() {
		if p.Destination == source {
			if p.ID != 77 || !slices.Equal(p.Questions, query.Questions) || slices.ContainsFunc(p.Answers, func(r wire.Record) bool { return r.CacheFlush }) {
				l.T.Errorf("the reply is %+v", p.Message)
			}
			replies = append(replies, fmt.Sprint(p.Answers))
		}
	}
	return replies
}

func TestConventionalResolver(t *testing.T) { // §6.7
	run(t, func(s *site) {
		s.a.device("printer").publish("Office", "ipp")
		s.a.device("nas")
		s.router("router", printers("a", "b"), s.a, s.b)
		pass(5 * time.Hour) // the SRV record that makes the address needed has long expired
		for _, to := range []netip.AddrPort{link.IPv4.Group(), netip.MustParseAddrPort("10.2.0.2:5353")} {
			s.b.ask("printer.local", wire.TypeA) // which leaves everyone a second of silence
			pass(100 * time.Millisecond)
			if got := s.b.resolve(to, "10.2.0.1", "printer.local", wire.TypeA); !slices.Equal(got, []string{"[printer.local. 10 IN A 10.1.0.2]"}) {
				t.Errorf("asking %v gives %q", to, got)
			}
			if got := slices.Concat(s.b.resolve(to, "10.2.0.1", "nas.local", wire.TypeA), s.b.resolve(to, "192.0.2.1", "printer.local", wire.TypeA)); got != nil {
				t.Errorf("a host that does not cross, or an asker beyond the link, got %q", got)
			}
		}
	})
}

func TestKnownAnswersCrossOnlyToTheirSource(t *testing.T) { // §7.1, §7.2
	run(t, func(s *site) {
		const count = 400
		printer := s.a.device("printer")
		for i := range count {
			printer.publish(fmt.Sprint("Printer ", i), "ipp")
		}
		s.router("router", printers("a", "b"), s.a, s.b)
		laptop := s.b.device("laptop")
		laptop.publish("Secret", "ipp")
		s.settle()
		laptop.do(func() {
			laptop.Watch(discovery.Query{Question: wire.Question{Name: names("_ipp._tcp.local")[0], Type: wire.TypePTR, Class: wire.ClassIN}}, func(discovery.Answer) {})
		})
		s.settle()
		pass(time.Minute)
		known, truncated := map[string]bool{}, 0
		for _, p := range s.a.take() {
			if p.Flags.Has(wire.FlagQR) || len(p.Data) > 1452 {
				t.Fatalf("the owner had to answer again, or a packet has %d bytes", len(p.Data))
			}
			if p.Flags.Has(wire.FlagTC) {
				truncated++
			}
			for _, record := range p.Answers {
				known[record.DataText()] = true
			}
		}
		if len(known) != count || known["Secret._ipp._tcp.local."] || truncated == 0 {
			t.Errorf("%d answers were known, in %d truncated packets", len(known), truncated)
		}
	})
}

func TestAnInstanceThatTheSurveyMissed(t *testing.T) {
	run(t, func(s *site) {
		printer := s.a.device("printer")
		s.a.Partition(printer.host)
		printer.publish("Office", "ipp")
		s.router("router", printers("a", "b"), s.a, s.b)
		pass(5 * time.Minute)
		s.a.Partition()
		s.b.ask("Office._ipp._tcp.local", wire.TypeSRV)
		pass(time.Second)
		if got := s.b.reflected(); !slices.Contains(got, "!Office._ipp._tcp.local. 120 IN SRV 0 0 631 printer.local.") {
			t.Errorf("the asker got %q", got)
		}
	})
}

func TestSurveyFollowsABarePointer(t *testing.T) {
	run(t, func(s *site) {
		s.router("router", Rule{From: "a", To: "b", AllTypes: true}, s.a, s.b)
		pass(1100 * time.Millisecond)
		s.a.wantReflected("the survey starts", "? _services._dns-sd._udp.local. PTR")
		s.a.Announce("_services._dns-sd._udp 4500 PTR _ipp._tcp", officeRecords[0])
		pass(100 * time.Millisecond)
		s.a.wantReflected("it follows the answers", "? Office._ipp._tcp.local. SRV", "? _ipp._tcp.local. PTR")
	})
}

func TestARecordLargerThanTheLink(t *testing.T) { // §17
	run(t, func(s *site) {
		s.router("router", printers("a", "b"), s.a, s.b)
		s.settle()
		large := "!Office._ipp._tcp 4500 TXT" + strings.Repeat(" "+strings.Repeat("x", 250), 20)
		s.a.Announce(officeRecords[0], large, officeRecords[1])
		pass(time.Second)
		var sizes []int
		for _, p := range s.b.take() {
			if p.Flags.Has(wire.FlagQR) && p.Source.Addr().Is4() {
				sizes = append(sizes, len(p.Answers))
				if len(sizes) == 2 && !p.Answers[0].Same(simtest.Record(t, large)) {
					t.Errorf("the second packet has %v", p.Answers)
				}
			}
		}
		if !slices.Equal(sizes, []int{1, 1, 1}) {
			t.Errorf("the packets have %v records", sizes)
		}
	})
}

func TestWhatIsNotOfTheLinkIsLeftAlone(t *testing.T) {
	run(t, func(s *site) {
		s.router("router", printers("a", "b"), s.a, s.b)
		s.settle()
		const srv = "!Office._ipp._tcp 120 SRV 0 0 631 printer.example.com."
		probe, _ := (&wire.Message{Authority: []wire.Record{simtest.Record(t, srv)}}).Append(nil, wire.Multicast)
		s.b.Peer.Inject(link.Datagram{Source: netip.MustParseAddrPort("192.0.2.1:5353"), Destination: netip.MustParseAddrPort("10.2.0.2:5353"), Data: probe})
		s.a.Announce(srv, "!printer.example.com. 120 A 10.1.0.1")
		pass(time.Second)
		s.b.wantReflected("a probe from afar stops nothing, and a name outside local. is neither asked for nor said",
			"!Office._ipp._tcp.local. 120 IN SRV 0 0 631 printer.example.com.", "? Office._ipp._tcp.local. ANY")
	})
}

func TestAMissingInterfaceIsLoggedOnce(t *testing.T) {
	run(t, func(s *site) {
		s.router("router", printers("floor*", "floor*"), s.a, s.b)
		if s.log.Count("WARN", "interface=floor*") != 1 {
			t.Errorf("the log is %s", &s.log)
		}
	})
}
