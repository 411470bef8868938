package gateway

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/wire"
)

func TestNamesAreTranslated(t *testing.T) { // §5.1, §5.3 to §5.5, §5.5.4
	config := proxy()
	config.Links[0].Domain, config.Links[0].HostDomain = name(`Floor\0322.test`), name("floor2.test")
	run(t, config, func(t *testing.T, r *rig) {
		const rich, instance = `Floor\ 2.test.`, `Caf\195\169\ 2\.1._ipp._tcp.`
		r.announce(append(printer(`Caf\195\169\0322\.1`, "prnt", "198.18.0.7", "2001:db8::7"),
			"!7.0.18.198.in-addr.arpa. 120 PTR prnt", "!"+wire.ReverseName(netip.MustParseAddr("2001:db8::7")).String()+" 120 PTR prnt",
			"!thing 120 CNAME prnt", "!prnt 120 MX 5 prnt", "!prnt 120 TXT url=http://prnt.local/", "!away._ipp._tcp 120 SRV 0 0 1 example.org.",
			"_services._dns-sd._udp 4500 PTR _ipp._tcp", `_colour._sub._ipp._tcp 4500 PTR Caf\195\169\0322\.1._ipp._tcp`)...)
		ask := func(question, want string) *dns.Msg {
			t.Helper()
			name, kind, _ := strings.Cut(question, "  ")
			reply, took := r.exchange("udp", "::1", dnstest.Query(name, dns.StringToType[kind], nil))
			if got := summary(reply); got != want || took > 0 || !reply.Authoritative {
				t.Errorf("%s, after %v:\n got %s\nwant %s", question, took, got, want)
			}
			return reply
		}
		srv, txt := instance+rich+" 10 SRV 0 0 631 prnt.floor2.test.", instance+rich+` 10 TXT "rp=queue"`
		host := "prnt.floor2.test. 10 A 198.18.0.7, prnt.floor2.test. 10 AAAA 2001:db8::7"
		if got := describe(ask("_ipp._tcp."+rich+"  PTR", "_ipp._tcp."+rich+" 1 PTR "+instance+rich).Extra); got != srv+", "+txt+", "+host {
			t.Errorf("with the list come %s", got)
		}
		if got := describe(ask(instance+rich+"  SRV", srv).Extra); got != host {
			t.Errorf("with the SRV record come %s", got)
		}
		ask(instance+rich+"  TXT", txt)
		ask("_colour._sub._ipp._tcp."+rich+"  PTR", "_colour._sub._ipp._tcp."+rich+" 1 PTR "+instance+rich)
		ask("_services._dns-sd._udp."+rich+"  PTR", "_services._dns-sd._udp."+rich+" 1 PTR _ipp._tcp."+rich)
		ask("away._ipp._tcp."+rich+"  SRV", "away._ipp._tcp."+rich+" 10 SRV 0 0 1 example.org.")
		ask("prnt."+rich+"  A", "prnt."+rich+" 10 A 198.18.0.7")
		ask("prnt."+rich+"  MX", "prnt."+rich+" 10 MX 5 prnt.floor2.test.")
		ask("prnt.floor2.test.  TXT", `prnt.floor2.test. 10 TXT "url=http://prnt.local/"`)
		ask("_ipp._tcp.floor2.test.  PTR", "_ipp._tcp.floor2.test. 1 PTR "+instance+"floor2.test.")
		ask("thing.floor2.test.  CNAME", "thing.floor2.test. 10 CNAME prnt.floor2.test.")
		ask("thing.floor2.test.  A", "prnt.floor2.test. 10 A 198.18.0.7, thing.floor2.test. 10 CNAME prnt.floor2.test.")
		for _, addr := range []string{"198.18.0.7", "2001:db8::7"} {
			reverse, _ := dns.ReverseAddr(addr)
			ask(reverse+"  PTR", reverse+" 10 PTR prnt.floor2.test.")
		}
	})
}

func TestReverseNamesAreAskedAsTheyAre(t *testing.T) { // §5.4
	run(t, proxy(), func(t *testing.T, r *rig) {
		r.device(ms, "!7.0.18.198.in-addr.arpa. 120 PTR prnt")
		r.want("7.0.18.198.in-addr.arpa. PTR", ms, "7.0.18.198.in-addr.arpa. 10 PTR prnt.floor2.test.")
		if asked := r.questions(); !slices.Equal(asked, []string{"7.0.18.198.in-addr.arpa. PTR"}) {
			t.Errorf("the link was asked %q", asked)
		}
	})
}

func TestWhatCannotBeTranslatedIsLeftOut(t *testing.T) {
	run(t, proxy(), func(_ *testing.T, r *rig) {
		long := strings.Repeat(strings.Repeat("x", 60)+".", 4) + "y"
		r.announce("!a 120 MX 1 "+long, "!a 120 MX 2 b", "!a 120 NS b", "!a 120 DNAME b", "!x 120 CNAME y", "!y 120 CNAME x")
		r.want("a.floor2.test. ANY", 0, "a.floor2.test. 1 MX 2 b.floor2.test.")
		r.want("x.floor2.test. A", 0, "SERVFAIL")
	})
}

func TestAdministrativeRecordsComeAtOnce(t *testing.T) { // §6
	config := proxy()
	config.Links[0].OtherProxies = []wire.Name{name("gw-b.test")}
	run(t, config, func(_ *testing.T, r *rig) {
		const servers = "floor2.test. 10 NS gw-b.test., floor2.test. 10 NS gw.test."
		r.want("floor2.test. SOA", 0, floorSOA)
		r.want("floor2.test. NS", 0, servers)
		r.want("floor2.test. ANY", 0, servers+", "+floorSOA)
		r.want("18.198.in-addr.arpa. SOA", 0, strings.Replace(floorSOA, "floor2.test", "18.198.in-addr.arpa", 1))
		for _, question := range []string{
			"floor2.test. A", "floor2.test. DNSKEY", "a.floor2.test. SOA", "a.floor2.test. NS", "a.floor2.test. DS", "a.floor2.test. RRSIG",
			"_dns-llq._udp.floor2.test. SRV", "_dns-llq._tcp.floor2.test. SRV", "_dns-llq-tls._tcp.floor2.test. SRV",
			"_dns-update._udp.floor2.test. SRV", "_dns-update._tcp.floor2.test. SRV", "_DNS-update-tls._tcp.floor2.test. SRV",
			"_dns-push-tls._tcp.floor2.test. SRV", "b._dns-sd._udp.floor2.test. PTR", "dr._dns-sd._udp.floor2.test. PTR",
		} {
			r.want(question, 0, floorDenial)
		}
		r.pushPort.Store(853)
		for _, zone := range []string{"floor2.test.", "18.198.in-addr.arpa."} {
			r.want("_dns-push-tls._tcp."+zone+" SRV", 0, "_dns-push-tls._tcp."+zone+" 10 SRV 0 0 853 gw.test.")
		}
		r.wantNoQuestions("those names are not the link's")
	})
}

func TestAResolverThatMinimisesNamesNeverWaits(t *testing.T) { // RFC 9156
	run(t, proxy(), func(_ *testing.T, r *rig) {
		for _, name := range []string{"_tcp", "_._tcp", "_", "_ipp._tcp", "_sub._ipp._tcp", "Lab._ipp._tcp", "_dns-sd._udp"} {
			r.want(name+".floor2.test. A", 0, floorDenial)
		}
		for _, question := range []string{"0.18.198.in-addr.arpa. A", "0.18.198.in-addr.arpa. PTR", "7.0.18.198.in-addr.arpa. A"} {
			r.want(question, 0, strings.Replace(floorDenial, "floor2.test", "18.198.in-addr.arpa", 1))
		}
		r.wantNoQuestions("nobody would answer")
	})
}

func TestASearchListDoesNotStallOtherLookups(t *testing.T) {
	run(t, proxy(), func(_ *testing.T, r *rig) {
		r.want("printer.local.floor2.test. AAAA", 0, floorDenial)
		r.want("www.example.org.floor2.test. AAAA", time.Second, floorDenial)
		r.device(ms, "!cam.porch 120 A 198.18.0.7")
		r.want("cam.porch.floor2.test. A", ms, "cam.porch.floor2.test. 10 A 198.18.0.7")
	})
}

func TestDomainsAreRecommended(t *testing.T) { // §5.2.2, §6.5
	config := proxy()
	config.Links[0].BrowseDomains, config.Links[0].AutomaticDomains = []wire.Name{name("one.test"), name("two.test")}, []wire.Name{name("two.test")}
	run(t, config, func(t *testing.T, r *rig) {
		const subnet = "._dns-sd._udp.0.0.18.198.in-addr.arpa."
		r.want("b"+subnet+" PTR", 0, "b"+subnet+" 10 PTR one.test., b"+subnet+" 10 PTR two.test.")
		r.want("db"+subnet+" PTR", 0, "db"+subnet+" 10 PTR one.test.")
		r.want("LB"+subnet+" PTR", 0, "LB"+subnet+" 10 PTR two.test.")
		want := func(want ...string) {
			t.Helper()
			if got := r.Ask("db._dns-sd._udp.local", wire.TypePTR); !slices.Equal(got, want) {
				t.Errorf("the link is told %q", got)
			}
		}
		want("db._dns-sd._udp.local. 4500 IN PTR one.test.")
		r.host.Port().SetUp(false)
		simtest.Pass(time.Minute)
		r.host.Port().SetUp(true)
		simtest.Pass(time.Minute)
		want("db._dns-sd._udp.local. 4500 IN PTR one.test.")
		r.Configure(proxy())
		simtest.Pass(time.Minute)
		want()
	})
}

func TestASilentLinkIsAskedThreeTimesInSixSeconds(t *testing.T) { // §5.6
	run(t, proxy(), func(t *testing.T, r *rig) {
		again := dnstest.Dial(t, r.server, "udp", "::1")
		time.AfterFunc(5*time.Second, func() { again.Send(dnstest.Pack(t, query("_ipp._tcp.floor2.test. PTR"))) })
		r.want("_ipp._tcp.floor2.test. PTR", 6*time.Second, floorDenial)
		if start := time.Now(); summary(again.Receive()) != floorDenial || time.Since(start) > 0 {
			t.Error("a client's repeat had a wait of its own")
		}
		simtest.Pass(time.Hour)
		if asked := r.questions(); !slices.Equal(asked, slices.Repeat([]string{"_ipp._tcp.local. PTR"}, 3)) {
			t.Errorf("the link was asked %q", asked)
		}
		r.device(4500*ms, "!slow 120 A 198.18.0.7")
		r.want("slow.floor2.test. A", 4500*ms, "slow.floor2.test. 10 A 198.18.0.7")
		simtest.Pass(5 * time.Second)
	})
}

func list(ttl int, instances ...string) string {
	var lines []string
	for _, instance := range instances {
		lines = append(lines, fmt.Sprintf("_ipp._tcp.floor2.test. %d PTR %s._ipp._tcp.floor2.test.", ttl, instance))
	}
	return strings.Join(lines, ", ")
}

func TestAListHasEveryHostsPart(t *testing.T) {
	run(t, proxy(), func(t *testing.T, r *rig) {
		r.device(20*ms, printer("A", "a", "198.18.0.7")...)
		r.device(20*ms, printer("B", "b", "198.18.0.8")[1:]...)
		r.device(120*ms, printer("B", "b")[0])
		r.announce("!a 120 A 198.18.0.7", "!b 120 A 198.18.0.8")
		early := dnstest.Dial(t, r.server, "udp", "::1")
		time.AfterFunc(110*ms, func() { early.Send(dnstest.Pack(t, query("_ipp._tcp.floor2.test. PTR"))) })
		r.want("_ipp._tcp.floor2.test. PTR", grace, list(10, "A", "B"))
		if got := summary(early.Receive()); got != list(10, "A", "B") {
			t.Errorf("a client who asks meanwhile gets %s", got)
		}
		r.questions()
		r.want("_ipp._tcp.floor2.test. PTR", 0, list(10, "A", "B"))
		r.wantNoQuestions("the list is cached")

		simtest.Pass(10 * time.Minute) // only the PTR records are left
		r.want("_ipp._tcp.floor2.test. PTR", grace, list(10, "A", "B"))
		simtest.Pass(time.Hour)
		if clients := r.report().Clients; len(clients) > 0 && clients[0].QueryCount > 0 {
			t.Errorf("still asking: %+v", clients)
		}
	})
}

func TestAnOverheardListIsGivenAtOnceAndThenCompleted(t *testing.T) {
	run(t, proxy(), func(_ *testing.T, r *rig) {
		r.device(20*ms, printer("Old", "old", "198.18.0.7")...)
		r.announce(printer("New", "new", "198.18.0.8")...)
		r.want("_ipp._tcp.floor2.test. PTR", 0, list(1, "New"))
		simtest.Pass(time.Second)
		r.want("_ipp._tcp.floor2.test. PTR", 0, list(10, "New", "Old"))
	})
}

func TestUnusableRecordsAreSuppressed(t *testing.T) { // §5.5.2
	config := proxy()
	config.Allow, config.Links[0].Realm = prefixes("192.0.2.0/24"), prefixes("127.0.0.0/8")
	run(t, config, func(t *testing.T, r *rig) {
		r.announce(slices.Concat(
			printer("Mixed", "mixed", "198.18.0.7", "169.254.0.7", "127.0.0.1", "fe80::7"), printer("Near", "near", "169.254.0.8", "fe80::8"),
			printer("Half", "half", "fe80::9"), printer("Private", "private", "10.0.0.7", "fd00::7"), printer("Six", "six", "2001:db8::7"),
			printer("Alias", "alias"), []string{"!alias 120 CNAME mixed"},
		)...)
		r.want("mixed.floor2.test. A", 0, "mixed.floor2.test. 10 A 198.18.0.7")
		r.want("mixed.floor2.test. AAAA", 0, floorDenial)
		r.want("mixed.local. AAAA", 0, localDenial)
		r.want("Near._ipp._tcp.floor2.test. SRV", 0, floorDenial)
		r.want("Half._ipp._tcp.floor2.test. SRV", grace, floorDenial)
		simtest.Pass(2 * time.Second)
		reply := r.want("_ipp._tcp.floor2.test. PTR", grace, list(1, "Alias", "Mixed", "Private", "Six"))
		if extra := describe(reply.Extra); strings.Contains(extra, "169.254") || strings.Contains(extra, "fe80") || !strings.Contains(extra, "198.18.0.7") {
			t.Errorf("with the list come %s", extra)
		}
		simtest.Pass(6 * time.Second)
		r.want("_ipp._tcp.floor2.test. PTR", 0, list(10, "Alias", "Mixed", "Private", "Six"))

		r.wantFrom("192.0.2.1", "private.floor2.test. A", 0, floorDenial)
		r.wantFrom("192.0.2.1", "private.floor2.test. AAAA", 0, floorDenial)
		r.wantFrom("192.0.2.1", "_ipp._tcp.floor2.test. PTR", grace, list(1, "Alias", "Mixed", "Six"))

		config.KeepUnusable = true
		r.Configure(config)
		r.want("mixed.floor2.test. AAAA", 0, "mixed.floor2.test. 10 AAAA fe80::7")
		r.want("_ipp._tcp.floor2.test. PTR", 0, list(1, "Alias", "Half", "Mixed", "Near", "Private", "Six"))
	})
}

func TestAServiceThatVanishedLeavesTheList(t *testing.T) {
	run(t, proxy(), func(_ *testing.T, r *rig) {
		r.device(20*ms, printer("Here", "here", "198.18.0.7")...)
		r.announce(printer("Gone", "gone", "198.18.0.8")...)
		simtest.Pass(10 * time.Minute)
		r.want("_ipp._tcp.floor2.test. PTR", grace, list(1, "Here"))
	})
}

func TestNSECSpeaksOfOneNameOnly(t *testing.T) { // §5.5.3
	run(t, proxy(), func(t *testing.T, r *rig) {
		r.device(ms, "!prnt 120 A 198.18.0.7", "!prnt 120 AAAA fe80::7", "!prnt 120 HINFO a b", "!prnt 120 NSEC prnt A HINFO AAAA")
		r.announce("!prnt 120 A 198.18.0.7")
		r.want("prnt.floor2.test. NSEC", grace, `prnt.floor2.test. 10 NSEC \000.prnt.floor2.test. A HINFO NSEC`)
		if asked := r.questions(); !slices.Equal(asked, []string{"prnt.local. ANY"}) {
			t.Errorf("the link was asked %q", asked)
		}
		r.want("prnt.floor2.test. ANY", 0, `prnt.floor2.test. 10 A 198.18.0.7, prnt.floor2.test. 10 HINFO "a" "b"`)
		r.want("floor2.test. NSEC", 0, `floor2.test. 10 NSEC \000.floor2.test. NS SOA NSEC`)
		r.want("nobody.floor2.test. NSEC", 6*time.Second, floorDenial)

		reply, _ := r.exchange("udp", "::1", query("PRNT.floor2.test. NSEC3"))
		nsec3, ok := reply.Ns[len(reply.Ns)-1].(*dns.NSEC3)
		if !ok || !nsec3.Match("prnt.floor2.test.") || !slices.Equal(nsec3.TypeBitMap, []uint16{dns.TypeA, dns.TypeHINFO}) {
			t.Fatalf("NSEC3 gives %v", reply)
		}
		for i := range 1000 {
			if other := fmt.Sprintf("h%d.floor2.test.", i); nsec3.Cover(other) {
				t.Fatalf("%v denies %s", nsec3, other)
			}
		}
	})
}

func TestALinkThatIsDownIsAFailure(t *testing.T) {
	run(t, proxy(), func(t *testing.T, r *rig) {
		r.host.Port().SetUp(false)
		reply := r.want("prnt.floor2.test. A", 0, "SERVFAIL")
		if why := dnstest.Option[*dns.EDNS0_EDE](reply); why == nil || !strings.Contains(why.ExtraText, "not in use: eth0") {
			t.Errorf("the reason is %v", why)
		}
		r.want("floor2.test. SOA", 0, floorSOA)
	})
}

func TestALinkThatGoesDuringTheWaitIsAFailure(t *testing.T) {
	for _, question := range []string{"prnt.floor2.test. A", "prnt.local. A"} {
		run(t, proxy(), func(_ *testing.T, r *rig) {
			time.AfterFunc(time.Second, func() { r.host.Port().SetUp(false) })
			r.want(question, time.Second, "SERVFAIL")
		})
	}
}

func TestAListIsAskedForAgainOnANewLink(t *testing.T) {
	run(t, Config{}, func(_ *testing.T, r *rig) {
		const near, far = "PTR Near._ipp._tcp.local.", "PTR Far._ipp._tcp.local."
		r.device(20*ms, printer("Near", "near", "198.18.0.7")...)
		r.want("_ipp._tcp.local. PTR", grace, "_ipp._tcp.local. 10 "+near)

		other := &rig{Link: simtest.New(r.T, 2)}
		other.device(20*ms, printer("Far", "far", "198.18.0.8")...)
		r.host.Plug(other.Network, "eth1")
		simtest.Pass(10 * time.Second)
		r.want("_ipp._tcp.local. PTR", 0, "_ipp._tcp.local. 1 "+near)
		simtest.Pass(time.Second)
		r.want("_ipp._tcp.local. PTR", 0, "_ipp._tcp.local. 10 "+far+", _ipp._tcp.local. 10 "+near)
	})
}

func TestALinkWithoutItsInterfaceIsReported(t *testing.T) {
	run(t, proxy(), func(t *testing.T, r *rig) {
		misspelt := proxy()
		misspelt.Links[0].Interface = "eht0"
		r.Configure(misspelt)
		if r.logged.Count("not in use") != 1 || r.logged.Count("WARN", "not in use", "eht0", "floor2.test") != 1 {
			t.Errorf("the log:\n%s", &r.logged)
		}
	})
}
