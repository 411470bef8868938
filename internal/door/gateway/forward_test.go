package gateway

import (
	"context"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/unicast/memnet"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

var (
	honest    = netip.MustParseAddrPort("192.0.2.53:53")
	itself    = netip.MustParseAddrPort("127.0.0.1:53")
	forwarder = netip.MustParseAddrPort("127.0.0.53:53")
)

// world is the name servers. The forwarder sends some names to the gateway, and answers the rest itself.
type world struct {
	*rig
	mu        sync.Mutex
	asked     []string
	sendsBack wire.Name
}

func (r *rig) useServers(config Config, servers ...netip.AddrPort) *world {
	w := &world{rig: r}
	config.Resolver.Dial = w.dial
	for _, server := range servers {
		config.Resolver.Servers = append(config.Resolver.Servers, transport.Server{Addr: server})
	}
	w.sendBack("nothing")
	r.Configure(config)
	simtest.Pass(time.Minute)
	return w
}

func (w *world) sendBack(suffix string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.sendsBack = name(suffix)
}

func (w *world) dial(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
	if server == itself {
		return dnstest.Connect(w.server, network, "127.0.0.1"), nil
	}
	return memnet.Network{honest: w.answer, forwarder: w.pass}.Dial(ctx, network, server)
}

func (w *world) pass(q *memnet.Query) {
	w.mu.Lock()
	back := q.Questions[0].Name.Within(w.sendsBack)
	w.mu.Unlock()
	if !back {
		w.answer(q)
		return
	}
	// Like a real one, it passes on no option and plays with the letter case.
	question := q.Questions[0]
	question.Name = name(strings.ToUpper(question.Name.String()))
	reply, err := (&transport.Client{Dial: w.dial}).Once(context.Background(), transport.Request{
		Server: transport.Server{Addr: itself}, Message: &wire.Message{Flags: wire.FlagRD, Questions: []wire.Question{question}}, Timeout: 20 * time.Second,
	})
	if err == nil {
		reply.ID, reply.Questions = q.ID, q.Questions
		q.Reply(reply.Message)
	}
}

func (w *world) answer(q *memnet.Query) {
	asked, reply := q.Questions[0].Name.Key().Name().String(), q.Response(wire.RCodeNoError)
	lines := map[string][]string{
		"www.example.":        {"www.example. 300 A 192.0.2.80"},
		"db.cluster.local.":   {"db.cluster.local. 300 A 192.0.2.81"},
		"floor2.test.":        {"floor2.test. 300 DS 1 13 2 00"},
		"printer.example.":    {"printer.example. 300 CNAME printer.local.", "printer.local. 300 A 192.0.2.66"},
		"unanswered.example.": nil,
		"office.example.":     {"office.example. 300 CNAME printer.floor2.test."},
		"printer.signed.": {
			"signed. 300 DNAME floor2.test.", "signed. 300 RRSIG DNAME" + signature,
			"printer.signed. 300 CNAME printer.floor2.test.", "printer.floor2.test. 300 A 192.0.2.66",
		},
		"any.wild.": {"any.wild. 300 CNAME printer.floor2.test.", "any.wild. 300 RRSIG CNAME" + signature},
	}[asked]
	if asked == "unanswered.example." {
		return
	}
	if lines == nil {
		reply = q.Response(wire.RCodeNXDomain)
		reply.Authority = []wire.Record{simtest.Record(w.T, ". 60 SOA a. b. 1 2 3 4 60")}
	}
	for _, line := range lines {
		reply.Answers = append(reply.Answers, simtest.Record(w.T, line))
	}
	if asked == "any.wild." {
		for _, line := range []string{"*.wild. 60 NSEC z.wild. CNAME", "*.wild. 60 RRSIG NSEC" + signature, "wild. 60 NS a.", "wild. 60 RRSIG NS" + signature} {
			reply.Authority = append(reply.Authority, simtest.Record(w.T, line))
		}
	}
	if edns, _ := q.EDNS(); edns.DO {
		reply.Flags |= wire.FlagAD
	}
	if !strings.HasPrefix(asked, probeLabel) {
		w.mu.Lock()
		w.asked = append(w.asked, asked)
		w.mu.Unlock()
	}
	q.Reply(reply)
}

const (
	www       = "www.example. 300 A 192.0.2.80"
	signature = " 13 1 300 20300101000000 20000101000000 1 . AAAA"
)

func TestOtherNamesGoToTheResolver(t *testing.T) {
	run(t, Config{}, func(t *testing.T, r *rig) {
		config := proxy()
		config.Resolver.UnicastSuffixes = []wire.Name{name("cluster.local")}
		w := r.useServers(config, honest)
		r.announce("!printer 120 A 198.18.0.7", "!web 120 CNAME www.example.")
		if reply := r.want("www.example. A", 0, www); reply.Authoritative || !reply.RecursionAvailable || reply.AuthenticatedData {
			t.Errorf("the flags are %v", reply.MsgHdr)
		}
		r.want("www.example. A", 0, www)
		r.want("db.cluster.local. A", 0, "db.cluster.local. 300 A 192.0.2.81")
		r.want("none.example. A", 0, "NXDOMAIN | . 60 SOA a. b. 1 2 3 4 60")
		r.want("floor2.test. DS", 0, "floor2.test. 300 DS 1 13 2 00")
		r.want("printer.example. A", 0, "printer.example. 300 CNAME printer.local., printer.local. 10 A 198.18.0.7")
		r.want("web.local. A", 0, "web.local. 10 CNAME www.example., "+www)
		w.mu.Lock()
		if want := []string{"www.example.", "db.cluster.local.", "none.example.", "floor2.test.", "printer.example."}; !slices.Equal(w.asked, want) {
			t.Errorf("the server was asked %q", w.asked)
		}
		w.mu.Unlock()

		secure := query("www.example. A")
		secure.IsEdns0().SetDo()
		if reply, _ := r.exchange("tcp", "::1", secure); !reply.AuthenticatedData || len(reply.Extra) != 1 {
			t.Errorf("with DO: %v", reply)
		}
		r.want("unanswered.example. A", 10*time.Second, "SERVFAIL")
		r.wantNoQuestions("those names are not the link's")
		r.wantCounts(map[string]uint64{"failed": 1, "loops_detected": 0})

		config.NoForwarding = true
		r.useServers(config, honest)
		if reply := r.want("www.example. A", 0, "REFUSED"); reply.RecursionAvailable {
			t.Error("recursion is still offered")
		}
		r.want("web.local. A", 0, "web.local. 10 CNAME www.example.")
	})
}

func TestAnAliasIntoALinksZoneIsAnsweredFromTheLink(t *testing.T) {
	run(t, Config{}, func(t *testing.T, r *rig) {
		r.useServers(proxy(), honest)
		r.announce("!printer 120 A 198.18.0.7")
		const address = "printer.floor2.test. 10 A 198.18.0.7"
		r.want("office.example. A", 0, "office.example. 300 CNAME printer.floor2.test., "+address)

		// A client that validates needs all that vouches for the aliases.
		for question, want := range map[string]string{
			"printer.signed. A": address + ", printer.signed. 300 CNAME printer.floor2.test., " +
				"signed. 300 DNAME floor2.test., signed. 300 RRSIG DNAME" + signature,
			"any.wild. A": "NOERROR any.wild. 300 CNAME printer.floor2.test., any.wild. 300 RRSIG CNAME" + signature + ", " + address +
				" | *.wild. 60 NSEC z.wild. CNAME, *.wild. 60 RRSIG NSEC" + signature,
		} {
			secure := query(question)
			secure.IsEdns0().SetDo()
			if reply, _ := r.exchange("udp", "::1", secure); summary(reply) != want || reply.AuthenticatedData {
				t.Errorf("%s:\n got %s\nwant %s", question, summary(reply), want)
			}
		}
	})
}

func TestALoopIsNoLongerListedOnceForwardingIsOff(t *testing.T) {
	run(t, Config{}, func(t *testing.T, r *rig) {
		r.useServers(Config{}, itself)
		r.wantCounts(map[string]uint64{"looping_servers": 1})
		r.useServers(Config{NoForwarding: true}, itself)
		if loops := r.report().ForwardingLoops; loops != nil {
			t.Errorf("the status lists %v", loops)
		}
		r.useServers(Config{}, itself)
		r.wantCounts(map[string]uint64{"looping_servers": 1})
	})
}

func TestAClientThatLeavesIsNoFailure(t *testing.T) {
	run(t, Config{Wait: 30 * time.Second}, func(t *testing.T, r *rig) {
		client := dnstest.Dial(t, r.server, "tcp", "::1")
		client.Send(dnstest.Pack(t, query("nobody.local. A")))
		client.Close()
		simtest.Pass(10 * time.Second)
		r.wantCounts(map[string]uint64{"queries": 1, "waiting": 0, "failed": 0})
		if r.logged.Count("cannot answer") > 0 {
			t.Errorf("the log:\n%s", &r.logged)
		}
	})
}

func TestALoopIsReportedAndFailsAtOnce(t *testing.T) {
	run(t, Config{}, func(t *testing.T, r *rig) {
		r.useServers(Config{}, itself)
		if loops := r.report().ForwardingLoops; !slices.Equal(loops, []netip.AddrPort{itself}) {
			t.Errorf("before any query, the status lists %v", loops)
		}
		for range 3 {
			if why := dnstest.Option[*dns.EDNS0_EDE](r.want("www.example. A", 0, "SERVFAIL")); why == nil || why.ExtraText != errLoop.Error() {
				t.Errorf("the reason is %v", why)
			}
			simtest.Pass(time.Minute)
		}
		if r.logged.Count("ERROR", "forwarding loop", "127.0.0.1:53") != 1 {
			t.Errorf("the log:\n%s", &r.logged)
		}
		r.wantCounts(map[string]uint64{"looping_servers": 1, "forwarded": 3})
		r.announce("!printer 120 A 198.18.0.7")
		r.want("printer.local. A", 0, "printer.local. 10 A 198.18.0.7")

		r.useServers(Config{}, itself, honest)
		r.want("www.example. A", 0, www)
		r.useServers(Config{}, honest)
		r.wantCounts(map[string]uint64{"looping_servers": 0})
	})
}

func TestALoopThroughAnotherForwarderComesAndGoes(t *testing.T) {
	run(t, Config{}, func(t *testing.T, r *rig) {
		w := r.useServers(Config{}, forwarder)
		w.sendBack(".")
		r.want("www.example. A", suspiciousDelay, "SERVFAIL")
		r.want("none.example. A", 0, "SERVFAIL")
		r.wantCounts(map[string]uint64{"looping_servers": 1, "forwarded": 3, "loops_detected": 1})

		w.sendBack("nothing")
		simtest.Pass(probeInterval)
		r.exchange("udp", "::1", query("none.example. A"))
		simtest.Pass(ms)
		r.want("www.example. A", 0, www)
		if r.logged.Count("forwarding loop", "127.0.0.53:53") != 2 || r.report().ForwardingLoops != nil {
			t.Errorf("the log:\n%s", &r.logged)
		}
	})
}

func TestALoopForOneDomainIsReportedAndHarmsNoOther(t *testing.T) {
	run(t, Config{}, func(t *testing.T, r *rig) {
		r.useServers(Config{}, forwarder).sendBack("floor3.test")
		r.want("a.floor3.test. A", 10*time.Second, "SERVFAIL")
		r.want("www.example. A", 0, www)
		if r.logged.Count("ERROR", "forwarding loop", "a.floor3.test") != 1 {
			t.Errorf("the log:\n%s", &r.logged)
		}
		r.wantCounts(map[string]uint64{"looping_servers": 0, "loops_detected": 1, "forwarded": 4})
		simtest.Pass(time.Minute)
	})
}
