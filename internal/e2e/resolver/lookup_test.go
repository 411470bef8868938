package resolver_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/wire"
)

const printer = `www A 192.0.2.1
_services._dns-sd._udp PTR _ipp._tcp
_ipp._tcp PTR Lab\.2._ipp._tcp
Lab\.2._ipp._tcp SRV 0 0 631 www
Lab\.2._ipp._tcp TXT "rp=a"
`

var ipp = must(discovery.ParseType("_ipp._tcp.test"))

func searching(domains ...string) func(*discovery.UnicastSettings) {
	return func(s *discovery.UnicastSettings) {
		for _, domain := range domains {
			s.Resolver.Search = append(s.Resolver.Search, name(domain))
		}
	}
}

func (m *machine) wantHost(text, want string) {
	m.t.Helper()
	host, err := m.FindHost(m.t.Context(), text, discovery.AddressTypes)
	if got := fmt.Sprint(host.Addresses, err); !strings.Contains(got, want) {
		m.t.Errorf("%s: got %s, want %s", text, got, want)
	}
}

func TestABrowseFollowsChangesAtTheTTL(t *testing.T) {
	simulate(t, map[string]string{"test": printer}, func(s *site) {
		m := s.add("laptop")
		seen, everything := m.browse(ipp), m.browse(discovery.Type{Domain: name("test")})
		seen.after(0, "added Lab.2 www.test.:631 [192.0.2.1] [rp=a]")
		everything.after(0, "added Lab.2 www.test.:631 [192.0.2.1] [rp=a]")
		time.Sleep(time.Second)
		s.load(map[string]string{"test": strings.Replace(printer, "rp=a", "rp=b", 1)})
		seen.after(98 * time.Second)
		seen.after(time.Second, "updated Lab.2 www.test.:631 [192.0.2.1] [rp=b]")
		s.load(map[string]string{"test": "www A 192.0.2.1"})
		seen.after(100*time.Second, "removed Lab.2 www.test.:631 [192.0.2.1] [rp=b]")

		m.Close()
		s.takeAsked()
		if time.Sleep(24 * time.Hour); s.takeAsked() != nil {
			t.Error("queries go on although nothing is asked")
		}
	})
}

func TestOneBrokenInstanceDoesNotEndABrowse(t *testing.T) {
	zone := printer + "_ipp._tcp PTR Odd._ipp._tcp\nOdd._ipp._tcp SRV 0 0 1 host.refused.\n"
	simulate(t, map[string]string{"test": zone}, func(s *site) {
		s.add("laptop").browse(ipp).after(time.Hour, "added Lab.2 www.test.:631 [192.0.2.1] [rp=a]", "added Odd host.refused.:1 [] []")
	})
}

func TestFailingServersGiveAnErrorAndNoStaleAnswers(t *testing.T) {
	simulate(t, map[string]string{"test": printer}, func(s *site) {
		m := s.add("laptop")
		running := m.ask(ipc.OpQuery, 0, "www.test")
		running.after(0, "2 www.test. 192.0.2.1")
		s.down.Store(true)
		if _, err := m.Resolve(s.t.Context(), "Lab.2", ipp); !errors.Is(err, discovery.ErrUnanswered) {
			t.Errorf("got %v", err)
		}
		early, patient := m.ask(ipc.OpQuery, 0, "ns.test"), m.ask(ipc.OpAddressLookup, ipc.FlagTimeout, "ns.test")
		early.after(0, "2 Transient ns.test.")
		patient.after(29 * time.Second)
		patient.after(time.Second, "2 Timeout ns.test.")
		running.after(99 * time.Second) // it outlasts one failure
		running.after(time.Second, "0 www.test. 192.0.2.1")
		s.down.Store(false)
		running.after(30*time.Second, "2 www.test. 192.0.2.1")
		early.after(0, "2 ns.test. 192.0.2.53")
	})
}

func TestFlagsOnUnicastNames(t *testing.T) {
	simulate(t, map[string]string{"test": printer + "alias CNAME www\n"}, func(s *site) {
		m := s.add("laptop", searching("test"), func(u *discovery.UnicastSettings) {
			u.Resolver.Addresses = func() ([]net.Addr, error) { return []net.Addr{&net.IPNet{IP: net.ParseIP("2001:db8::1")}}, nil }
		})
		m.ask(ipc.OpQuery, 0, "alias.test").after(0, "2 www.test. 192.0.2.1")
		m.ask(ipc.OpQuery, ipc.FlagReturnIntermediates, "alias.test").after(0, "2 alias.test. www.test.", "2 www.test. 192.0.2.1")
		m.ask(ipc.OpQuery, 0, "no.test.").after(time.Minute)
		m.ask(ipc.OpQuery, ipc.FlagReturnIntermediates, "no.test.").after(time.Minute, "2 NoSuchRecord no.test.")
		m.ask(ipc.OpAddressLookup, 0, "www").after(0, "2 www.test. 192.0.2.1")
		m.ask(ipc.OpAddressLookup, ipc.FlagSuppressUnusable|ipc.FlagReturnIntermediates, "www.test").after(0, "2 NoSuchRecord www.test.")
		resolved, _ := m.request(ipc.OpResolve, ipc.Request{Service: ipc.Service{Instance: "Lab.2", RegType: "_ipp._tcp", Domain: "test"}})
		resolved.after(0, `0 Lab\.2._ipp._tcp.test. \# 5 0472703d61`)
		if _, err := m.Resolve(s.t.Context(), "None", ipp); !errors.Is(err, node.ErrNotFound) || errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}

func TestEachNameGoesOneWay(t *testing.T) {
	zones := map[string]string{
		"test": printer + "near CNAME nas.local.\n", "corp.local": "dc A 192.0.2.2\n", "2.0.192.in-addr.arpa": "1 PTR www.test.\n",
	}
	simulate(t, zones, func(s *site) {
		nas, m := s.add("nas"), s.add("laptop", searching("test", "corp.local"))
		m.wantHost("nas", "[198.18.0.1 ")
		m.wantHost("nas.local", "[198.18.0.1 ")
		m.wantHost("absent.local", "no answer came in time")
		for _, addr := range []string{"198.18.0.1", "fe80::1"} {
			if names, err := m.LookupAddr(s.t.Context(), netip.MustParseAddr(addr)); fmt.Sprint(names) != "[nas.local.]" {
				t.Errorf("%s: %v, %v", addr, names, err)
			}
		}
		if asked := s.takeAsked(); asked != nil {
			t.Errorf("the server was asked about %q", asked)
		}

		m.wantHost("www", "[192.0.2.1]")
		m.wantHost("dc.corp.local", "[192.0.2.2]")
		m.wantHost("near.test", "[198.18.0.1 ")
		if names, err := m.LookupAddr(s.t.Context(), netip.MustParseAddr("192.0.2.1")); fmt.Sprint(names) != "[www.test.]" {
			t.Errorf("%v, %v", names, err)
		}
		if slices.Contains(s.takeAsked(), "nas.local.") {
			t.Error("an alias took a name of the link to the server")
		}

		// What is on the link may lead into DNS too.
		alias := wire.Record{Name: name("far.local"), Type: wire.TypeCNAME, Class: wire.ClassIN, Data: wire.NameData(name("www.test"))}
		must(nas.PublishRecord(s.t.Context(), discovery.Record{Record: alias}))
		must(nas.Publish(s.t.Context(), discovery.Service{Instance: "Far", Type: must(discovery.ParseType("http")), Host: name("www.test"), Port: 80}))
		m.wantHost("far.local", "[192.0.2.1]")
		m.browse(must(discovery.ParseType("http"))).after(time.Second, "added Far www.test.:80 [192.0.2.1] []")
	})
}

func TestMulticastStandsInForDeadServersOnlyIfAsked(t *testing.T) {
	simulate(t, map[string]string{"test": printer}, func(s *site) {
		owner, plain := s.add("owner"), s.add("plain")
		willing := s.add("willing", func(u *discovery.UnicastSettings) { u.MulticastFallback = true })
		record := wire.AddressRecord(name("www.test"), 0, netip.MustParseAddr("198.18.0.1"))
		must(owner.PublishRecord(s.t.Context(), discovery.Record{Record: record, ForceMulticast: true}))
		s.down.Store(true)
		plain.ask(ipc.OpQuery, 0, "www.test").after(time.Second, "2 Transient www.test.")
		answers := willing.ask(ipc.OpQuery, 0, "www.test")
		answers.after(2*time.Second, "2 www.test. 198.18.0.1")
		s.down.Store(false)
		answers.after(30*time.Second, "0 www.test. 198.18.0.1", "2 www.test. 192.0.2.1")
	})
}

func TestDomainEnumeration(t *testing.T) { // RFC 6763 §11
	zones := map[string]string{
		"test":                "b._dns-sd._udp PTR a.test.\ndb._dns-sd._udp PTR b.test.\nr._dns-sd._udp PTR r.test.\n",
		"18.198.in-addr.arpa": "b._dns-sd._udp.0.0 PTR subnet.test.\nlb._dns-sd._udp.0.0 PTR auto.test.\n",
		"auto.test":           printer,
	}
	simulate(t, zones, func(s *site) {
		neighbour, m := s.add("neighbour"), s.add("laptop", searching("test"))
		must(neighbour.PublishRecord(s.t.Context(), discovery.Record{Record: wire.PointerRecord(name("b._dns-sd._udp.local"), 0, name("link.test"))}))
		browsing, _ := m.request(ipc.OpEnumerateDomains, ipc.Request{Flags: ipc.FlagBrowseDomains})
		registering, _ := m.request(ipc.OpEnumerateDomains, ipc.Request{Flags: ipc.FlagRegistrationDomains})
		found, _ := m.request(ipc.OpBrowse, ipc.Request{Service: ipc.Service{RegType: "_ipp._tcp"}})
		onLink, _ := m.request(ipc.OpBrowse, ipc.Request{Service: ipc.Service{RegType: "_ipp._tcp", Domain: "local"}})
		browsing.after(2*time.Second, "2 local.", "2 test.", "2 a.test.", "6 b.test.", "2 subnet.test.", "2 link.test.")
		registering.after(0, "2 local.", "2 test.", "2 r.test.")
		found.after(0, "2 Lab.2 auto.test.")

		m.host.Port().SetAddresses("203.0.113.7/24")
		browsing.after(time.Second, "0 subnet.test.")
		found.after(0, "0 Lab.2 auto.test.")
		onLink.after(0)
	})
}

func TestAReloadMovesRunningQueriesWithoutAGap(t *testing.T) {
	simulate(t, map[string]string{"test": printer}, func(s *site) {
		m := s.add("laptop")
		answers := m.ask(ipc.OpQuery, 0, "www.test")
		answers.after(time.Second, "2 www.test. 192.0.2.1")
		s.load(map[string]string{"test": printer + "www A 192.0.2.9"})
		m.settings.Unicast = new(*m.settings.Unicast)
		m.stack.Loop().Do(func() { m.stack.Configure(m.settings) })
		answers.after(0, "2 www.test. 192.0.2.9")
	})
}
