package gateway

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/status"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/wire"
)

const (
	ms    = time.Millisecond
	grace = 250 * ms

	localDenial = "NOERROR | local. 10 SOA local. . 0 7200 3600 86400 10"
	floorSOA    = "floor2.test. 10 SOA gw.test. admin.test. 0 7200 3600 86400 10"
	floorDenial = "NOERROR | " + floorSOA
)

var name = wire.MustParseName

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

// proxy makes eth0 floor2.test.
func proxy() Config {
	return Config{Name: name("gw.test"), Contact: name("admin.test"), Links: []Link{{
		Interface: "eth0", Domain: name("floor2.test"), Reverse: []wire.Name{name("18.198.in-addr.arpa"), name("8.b.d.0.1.0.0.2.ip6.arpa")},
	}}}
}

// rig is a gateway with no sockets on a simulated link, in synthetic time.
type rig struct {
	*simtest.Link
	*Gateway
	host   *simlink.Host
	logged simtest.Log
}

func run(t *testing.T, config Config, body func(*testing.T, *rig)) {
	t.Helper()
	simtest.Run(t, func(l *simtest.Link) {
		r := &rig{Link: l, host: l.AddHost()}
		stack := l.Stack(r.host, discovery.Config{Settings: discovery.Settings{Hostname: "gw"}})
		r.Gateway = New(stack, config, r.logged.Logger())
		l.T.Cleanup(r.Close)
		l.Listen()
		simtest.Pass(time.Minute)
		l.Sent()
		body(l.T, r)
	})
}

// device starts a responder that has announced nothing, and like Avahi sends no NSEC.
// It answers each question with just the records asked for, after a delay.
func (r *rig) device(delay time.Duration, lines ...string) {
	var records []wire.Record
	for _, line := range lines {
		records = append(records, simtest.Record(r.T, line))
	}
	transport := r.AddHost().Transport()
	if err := transport.Start(&device{transport: transport, delay: delay, records: records}); err != nil {
		r.T.Fatal(err)
	}
	r.T.Cleanup(func() { transport.Close() })
}

func (r *rig) announce(lines ...string) {
	r.Announce(lines...)
	simtest.Pass(10 * ms)
}

// exchange returns the reply, and how long it took.
func (r *rig) exchange(network, from string, query *dns.Msg) (*dns.Msg, time.Duration) {
	r.T.Helper()
	client, start := dnstest.Dial(r.T, r.server, network, from), time.Now()
	defer client.Close()
	client.Send(dnstest.Pack(r.T, query))
	for time.Since(start) < time.Minute {
		if reply := client.Next(); reply != nil {
			return reply, time.Since(start)
		}
	}
	r.T.Fatalf("no reply to %v", query.Question)
	return nil, 0
}

// query reads "NAME TYPE".
func query(question string) *dns.Msg {
	name, kind, _ := strings.Cut(question, " ")
	m := dnstest.Query(name, dns.StringToType[kind], nil)
	m.RecursionDesired = true
	return m
}

func describe(records []dns.RR) string {
	var lines []string
	for _, rr := range records {
		if h := rr.Header(); h.Rrtype != dns.TypeOPT {
			lines = append(lines, fmt.Sprintf("%s %d %v %s", h.Name, h.Ttl, dns.Type(h.Rrtype), strings.TrimPrefix(rr.String(), h.String())))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, ", ")
}

// summary is the answers alone if that is all there is to say, and else "RCODE ANSWERS | AUTHORITY".
func summary(m *dns.Msg) string {
	if m.Rcode == dns.RcodeSuccess && len(m.Answer) > 0 && len(m.Ns) == 0 {
		return describe(m.Answer)
	}
	text := strings.TrimSpace(dns.RcodeToString[m.Rcode] + " " + describe(m.Answer))
	if len(m.Ns) > 0 {
		text += " | " + describe(m.Ns)
	}
	return text
}

// want asks from the loopback, and wants a reply that takes from least to 120 ms more; or no time, if least is 0.
func (r *rig) want(question string, least time.Duration, want string) *dns.Msg {
	r.T.Helper()
	return r.wantFrom("127.0.0.1", question, least, want)
}

func (r *rig) wantFrom(client, question string, least time.Duration, want string) *dns.Msg {
	r.T.Helper()
	reply, took := r.exchange("udp", client, query(question))
	if got := summary(reply); got != want {
		r.T.Errorf("%s from %s:\n got %s\nwant %s", question, client, got, want)
	}
	if took < least || took > least+120*ms || least == 0 && took > 0 {
		r.T.Errorf("%s took %v, want %v", question, took, least)
	}
	return reply
}

// questions lists what was asked on the link since the last call, packet by packet.
func (r *rig) questions() (packets []string) {
	for _, p := range r.Sent() {
		var questions []string
		for _, q := range p.Questions {
			questions = append(questions, fmt.Sprint(q.Name, " ", q.Type))
		}
		if questions != nil && len(p.Authority) == 0 {
			packets = append(packets, strings.Join(questions, ", "))
		}
	}
	return packets
}

func (r *rig) wantNoQuestions(reason string) {
	r.T.Helper()
	simtest.Pass(7 * time.Second)
	if asked := r.questions(); asked != nil {
		r.T.Errorf("%s, but the link was asked %q", reason, asked)
	}
}

func (r *rig) report() *status.Report {
	return status.Take(r.stack, 0, status.Request{}, r.Report)
}

// wantCounts looks among the counters and the limits hit.
func (r *rig) wantCounts(want map[string]uint64) {
	r.T.Helper()
	report, got := r.report(), map[string]uint64{}
	for _, counter := range report.Counters {
		got[counter.Name] = counter.Value
	}
	for _, hit := range report.LimitsHit {
		got[hit.Limit] = hit.Count
	}
	for name, count := range want {
		if got[name] != count {
			r.T.Errorf("%s is %d, want %d", name, got[name], count)
		}
	}
}

func addresses(texts ...string) (all []net.Addr) {
	for _, text := range texts {
		ip, network, _ := net.ParseCIDR(text)
		all = append(all, &net.IPNet{IP: ip, Mask: network.Mask})
	}
	return all
}

// printer is the records of a service and its host.
func printer(instance, host string, addresses ...string) []string {
	lines := []string{
		"_ipp._tcp 4500 PTR " + instance + "._ipp._tcp",
		"!" + instance + "._ipp._tcp 120 SRV 0 0 631 " + host,
		"!" + instance + "._ipp._tcp 4500 TXT rp=queue",
	}
	for _, address := range addresses {
		lines = append(lines, "!"+wire.AddressRecord(name(host+".local"), 120, netip.MustParseAddr(address)).String())
	}
	return lines
}
