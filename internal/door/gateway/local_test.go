package gateway

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/wire"
)

func TestLocalNamesAreAskedOnTheLinkAndThenCached(t *testing.T) {
	run(t, Config{}, func(t *testing.T, r *rig) {
		r.device(30*ms, "!printer 120 A 198.18.0.7", "!printer 120 AAAA 2001:db8::7")
		reply := r.want("printer.local. A", 30*ms, "printer.local. 10 A 198.18.0.7")
		if !reply.Authoritative || !reply.RecursionAvailable {
			t.Errorf("the flags are %v", reply.MsgHdr)
		}
		r.questions()
		r.want("PrInTer.LOCAL. AAAA", 0, "PrInTer.LOCAL. 10 AAAA 2001:db8::7")
		if reply, took := r.exchange("tcp", "::1", query("printer.local. A")); summary(reply) != "printer.local. 10 A 198.18.0.7" || took != 0 {
			t.Errorf("TCP gives %s after %v", summary(reply), took)
		}
		r.wantNoQuestions("the answers were cached")
		simtest.Pass(110 * time.Second)
		r.want("printer.local. A", 0, "printer.local. 3 A 198.18.0.7")
		r.want("gw.local. A", ms, "gw.local. 10 A 198.18.0.2")
		r.wantCounts(map[string]uint64{"queries": 5, "cached_answers": 3, "link_questions": 2})
	})
}

func TestAMissingFamilyDoesNotStall(t *testing.T) {
	for _, order := range [][]string{{"A", "AAAA"}, {"AAAA", "A"}, {"HTTPS", "A"}} {
		run(t, Config{}, func(_ *testing.T, r *rig) {
			r.device(ms, "!old 120 A 198.18.0.7")
			for i, kind := range order {
				if kind == "A" {
					r.want("old.local. A", time.Duration(1-i)*ms, "old.local. 10 A 198.18.0.7")
					continue
				}
				r.want("old.local. "+kind, grace, localDenial)
				r.want("old.local. "+kind, 0, localDenial)
				simtest.Pass(30 * time.Second)
				r.want("old.local. "+kind, 0, localDenial)
			}
			r.announce("!old 120 AAAA 2001:db8::7")
			r.want("old.local. AAAA", 0, "old.local. 10 AAAA 2001:db8::7")
		})
	}
}

func TestADenialEndsTheWait(t *testing.T) { // §5.6
	run(t, Config{}, func(_ *testing.T, r *rig) {
		host := r.AddHost()
		host.Port().SetAddresses("198.18.0.9/15")
		r.Stack(host, discovery.Config{Settings: discovery.Settings{Hostname: "four"}})
		simtest.Pass(time.Hour)
		r.want("four.local. AAAA", ms, localDenial)
		r.want("four.local. TXT", 0, localDenial)
	})
}

func TestSilenceEndsBeforeAStockResolverGivesUp(t *testing.T) {
	run(t, Config{}, func(_ *testing.T, r *rig) {
		r.want("nobody.local. A", 2*time.Second, localDenial)
		r.want("local. SOA", 0, localDenial)
		r.questions()
		r.wantNoQuestions("the query is over")
	})
}

func TestLinkLocalReverseNamesStayOnTheLink(t *testing.T) {
	run(t, Config{}, func(_ *testing.T, r *rig) {
		r.device(ms, "!7.0.254.169.in-addr.arpa. 120 PTR old")
		r.want("7.0.254.169.in-addr.arpa. PTR", ms, "7.0.254.169.in-addr.arpa. 10 PTR old.local.")
		r.want("0.254.169.in-addr.arpa. PTR", 0, "NOERROR | 254.169.in-addr.arpa. 10 SOA local. . 0 7200 3600 86400 10")
	})
}

func TestLocalOnlyRecordsAreNotGivenOut(t *testing.T) {
	run(t, Config{}, func(t *testing.T, r *rig) {
		r.stack.Loop().Do(func() {
			record := discovery.Record{Record: simtest.Record(t, "!secret 120 A 10.0.0.1"), Interface: discovery.LocalOnly}
			if _, err := r.stack.Publish(record, func(discovery.Status) {}); err != nil {
				t.Error(err)
			}
		})
		simtest.Pass(time.Minute)
		r.want("secret.local. A", 2*time.Second, localDenial)
	})
}

func TestLocalCoversEveryLinkAndAZoneOnlyItsOwn(t *testing.T) {
	run(t, proxy(), func(t *testing.T, r *rig) {
		other := simtest.New(r.T, 2)
		r.host.Plug(other.Network, "eth1")
		simtest.Pass(time.Minute)
		other.Announce("!far 120 A 198.18.0.7", "!both 120 A 198.18.0.8")
		r.announce("!both 120 A 198.18.0.8")
		r.want("far.local. A", 0, "far.local. 10 A 198.18.0.7")
		r.want("both.local. A", 0, "both.local. 10 A 198.18.0.8")
		other.Listen()
		r.want("far.floor2.test. A", 6*time.Second, floorDenial)
		if sent := other.Sent(); sent != nil {
			t.Errorf("the other link heard %v", sent[0].Questions)
		}
	})
}

func TestOnlyAllowedSourcesAreServed(t *testing.T) {
	own := addresses("172.17.0.1/16", "203.0.113.1/24", "fd00:1::1/64", "fe80::1/64", "10.9.0.1/1")
	config := proxy()
	config.Resolver.Addresses = func() ([]net.Addr, error) { return own, nil }
	run(t, config, func(t *testing.T, r *rig) {
		r.announce("!printer 120 A 198.18.0.7")
		want := func(zone string, served bool, clients ...string) {
			t.Helper()
			for _, client := range clients {
				want := map[bool]string{true: "printer." + zone + " 10 A 198.18.0.7", false: "REFUSED"}[served]
				r.wantFrom(client, "printer."+zone+" A", 0, want)
				if reply, _ := r.exchange("tcp", client, query("printer."+zone+" A")); summary(reply) != want {
					t.Errorf("over TCP, %s gets %s", client, summary(reply))
				}
			}
		}
		for _, zone := range []string{"local.", "floor2.test."} {
			want(zone, true, "127.0.0.1", "::1", "172.17.0.2", "::ffff:172.17.0.2", "fd00:1::2", "fe80::2")
			want(zone, false, "172.18.0.2", "203.0.113.2", "8.8.8.8", "fd00:2::2", "2001:db8::2")
		}
		if reply := r.wantFrom("203.0.113.2", "example.org. A", 0, "REFUSED"); reply.RecursionAvailable {
			t.Error("a stranger is offered recursion")
		}
		r.wantFrom("203.0.113.2", "unheard.local. A", 0, "REFUSED")
		r.wantCounts(map[string]uint64{"refused": 22, "forwarded": 0, "link_questions": 0})
		if lines := r.logged.Count("refuses", "172.18.0.2"); lines != 1 {
			t.Errorf("%d lines in the log:\n%s", lines, &r.logged)
		}

		own = addresses("172.18.0.1/16")
		simtest.Pass(5 * time.Second)
		want("local.", false, "172.17.0.2")
		want("local.", true, "172.18.0.2")

		config.NoAttached, config.Allow, config.Links[0].Allow = true, prefixes("203.0.113.0/24"), prefixes("0.0.0.0/0")
		r.Configure(config)
		want("local.", true, "203.0.113.2", "127.0.0.1")
		want("local.", false, "172.18.0.2", "8.8.8.8")
		want("floor2.test.", true, "8.8.8.8")
		r.wantFrom("8.8.8.8", "example.org. A", 0, "REFUSED")
		r.announce("!out 120 CNAME example.org.")
		r.wantFrom("8.8.8.8", "out.floor2.test. A", 0, "out.floor2.test. 10 CNAME example.org.")
		r.wantCounts(map[string]uint64{"forwarded": 0})
	})
}

func TestOnlyQueriesAreAnswered(t *testing.T) {
	run(t, proxy(), func(t *testing.T, r *rig) {
		chaos, iterative := query("a.floor2.test. TXT"), query("example.org. A")
		chaos.Question[0].Qclass, iterative.RecursionDesired = dns.ClassCHAOS, false
		for _, m := range []*dns.Msg{
			query("floor2.test. AXFR"), query("example.org. AXFR"), chaos, iterative,
			new(dns.Msg).SetUpdate("floor2.test."), new(dns.Msg).SetNotify("floor2.test."),
		} {
			if reply, _ := r.exchange("tcp", "127.0.0.1", m); summary(reply) != "REFUSED" {
				t.Errorf("%v gets %s", m, summary(reply))
			}
		}
		r.wantNoQuestions("all were refused")
	})
}

func TestAFloodKeepsToTheQueryRate(t *testing.T) { // §9.3
	for rate, config := range map[int]func(*Config){
		20: func(*Config) {}, 40: func(c *Config) { c.QueryRate = 40 }, 6: func(c *Config) { c.QueryRate, c.Links[0].QueryRate = 40, 6 },
	} {
		settings := proxy()
		config(&settings)
		run(t, settings, func(t *testing.T, r *rig) {
			r.announce("!printer 120 A 198.18.0.7")
			var mu sync.Mutex
			var times []time.Time
			r.Tap(func(link.Datagram) {
				mu.Lock()
				defer mu.Unlock()
				times = append(times, time.Now())
			})
			client, codes := dnstest.Dial(t, r.server, "udp", "127.0.0.1"), map[int]int{}
			var reading sync.WaitGroup
			reading.Go(func() {
				for received := 0; received < 1500; {
					if reply := client.Next(); reply != nil {
						codes[reply.Rcode]++
						received++
					}
				}
			})
			for i := range 1500 {
				client.Send(dnstest.Pack(t, query(fmt.Sprintf("absent-%d.floor2.test. A", i))))
				time.Sleep(2 * ms)
			}
			r.want("printer.floor2.test. A", 0, "printer.floor2.test. 10 A 198.18.0.7")
			reading.Wait()
			simtest.Pass(ms)

			mu.Lock()
			most := 0
			for i, first := range times {
				end, _ := slices.BinarySearchFunc(times, first.Add(time.Second), time.Time.Compare)
				most = max(most, end-i)
			}
			mu.Unlock()
			// At the lowest rate some never get their turn, and must not pass for absent.
			if most != rate || codes[dns.RcodeServerFailure] < 500 || (codes[dns.RcodeSuccess] == 1000) != (rate > 6) {
				t.Errorf("at a rate of %d: up to %d packets a second, and the codes %v", rate, most, codes)
			}
			r.wantCounts(map[string]uint64{"gateway_waiting": 500, "waiting": 0, "link_questions_unanswered": uint64(codes[dns.RcodeSuccess])})
		})
	}
}

func TestLongListsGoOverTCP(t *testing.T) {
	run(t, Config{KeepUnusable: true}, func(t *testing.T, r *rig) {
		add := func(from, to int) {
			for i := from; i < to; i++ {
				r.AnnounceRecords(wire.PointerRecord(name("_ipp._tcp.local"), 4500, name(fmt.Sprintf("%s-%d._ipp._tcp.local", strings.Repeat("x", 40), i))))
			}
			simtest.Pass(10 * ms)
		}
		add(0, 100)
		if reply, _ := r.exchange("udp", "::1", query("_ipp._tcp.local. PTR")); !reply.Truncated || len(reply.Answer) > 0 {
			t.Errorf("over UDP: %v", reply)
		}
		if reply, _ := r.exchange("tcp", "::1", query("_ipp._tcp.local. PTR")); len(reply.Answer) != 100 {
			t.Errorf("over TCP: %d answers", len(reply.Answer))
		}
		add(100, 2000)
		if reply, _ := r.exchange("tcp", "::1", query("_ipp._tcp.local. PTR")); len(reply.Answer) < 1000 {
			t.Errorf("past one message: %d answers", len(reply.Answer))
		}
		r.wantCounts(map[string]uint64{"gateway_list_size": 1})
	})
}
