package gateway

import (
	"crypto/tls"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
)

// TestWhatAGatewayCosts logs the manual's figures. It checks every reply, and none of the figures.
func TestWhatAGatewayCosts(t *testing.T) {
	if os.Getenv("HAIL_MEASURE") == "" {
		t.Skip("set HAIL_MEASURE=1 on a quiet machine")
	}
	inSite(t, nil, func(s *site) {
		client := s.host("office", lab.IPv4Only, "10.0.0.2/24")
		f := s.floor(2, client)
		zone := "$ORIGIN floor2.example.org.\n$TTL 10\n@ SOA gw. admin. 1 2 3 4 5\n@ NS gw.\nprinter A 10.0.2.2\n_ipp._tcp PTR Lab\\032Printer._ipp._tcp\n"
		var publishers []*lab.Process
		for i := range 19 {
			publishers = append(publishers, publish(f.printer, fmt.Sprint("Printer", i)))
			zone += fmt.Sprintf("_ipp._tcp PTR Printer%d._ipp._tcp\n", i)
		}
		for _, publisher := range publishers {
			publisher.Stderr.Await("^Established")
		}
		server := f.gateway.Start("hail", "serve", "--listen", ":54", s.File("zone", zone))
		server.Stderr.Await("listening")
		s.t.Logf("at rest: %d KiB resident", s.resident(f.daemon))

		for _, c := range []struct {
			query   *dns.Msg
			answers int
		}{
			{dnstest.Query("printer.floor2.example.org.", dns.TypeA, nil), 1},
			{dnstest.Query("_ipp._tcp.floor2.example.org.", dns.TypePTR, nil), 20},
		} {
			gateway, static := s.cost(client, f.daemon, "10.0.2.1:53", c.query, c.answers), s.cost(client, server, "10.0.2.1:54", c.query, c.answers)
			s.t.Logf("%d answers: %v of processor time, %.1f times hail serve's %v", c.answers, gateway, float64(gateway)/float64(static), static)
		}
		s.t.Logf("after the queries: %d KiB resident", s.resident(f.daemon))
		s.fanOut(client, f)
	})
}

// cost is a server's processor time for a query, when they come one by one.
func (s *site) cost(client *lab.Host, server *lab.Process, address string, query *dns.Msg, answers int) time.Duration {
	const count = 20_000
	c := dnstest.NewClient(s.t, s.dial(client, nil, "udp", address), "udp")
	lab.Eventually(s.t, "the answer is whole", func() bool { return len(c.Ask(query).Answer) == answers })
	before := s.processorTime(server)
	for range count {
		if reply := c.Ask(query); len(reply.Answer) != answers {
			s.t.Fatal(reply)
		}
	}
	return (s.processorTime(server) - before) / count
}

func (s *site) fanOut(client *lab.Host, f *floor) {
	const count, perAddress = 1000, 100
	var subscribers []*dnstest.Subscriber
	before := s.resident(f.daemon)
	for i := range count {
		from := &net.TCPAddr{IP: net.IPv4(10, 0, 0, byte(100+i/perAddress))}
		if i%perAddress == 0 {
			client.IP(fmt.Sprintf("addr add %v/24 dev eth0", from.IP))
		}
		subscriber := dnstest.NewSubscriber(s.t, tls.Client(s.dial(client, from, "tcp", "10.0.2.1:853"), f.trust))
		subscriber.Subscribe(1, "_ipp._tcp.floor2.example.org. PTR", "#1 NOERROR")
		for heard := 0; heard < 20; {
			heard += s.hear(subscriber, " PTR ")
		}
		subscribers = append(subscribers, subscriber)
	}
	s.t.Logf("%d subscribers: %d KiB each", count, (s.resident(f.daemon)-before)/count)

	announced := s.announcement(s.host("floor2", lab.IPv4Only, "10.0.2.3/24"))
	spent := s.processorTime(f.daemon)
	publish(f.printer, "Newcomer")
	for _, subscriber := range subscribers {
		s.hear(subscriber, "Newcomer")
	}
	s.t.Logf("all had heard of a new service after %v, for %v of processor time", time.Since(<-announced), s.processorTime(f.daemon)-spent)
}

// hear returns how often a text is in the next message, which must have it.
func (s *site) hear(subscriber *dnstest.Subscriber, text string) int {
	got := subscriber.Hear(lab.Patience)
	if !strings.Contains(got, text) {
		s.t.Fatalf("a subscriber hears %q", got)
	}
	return strings.Count(got, text)
}

func (s *site) number(path, pattern string) int {
	text, err := os.ReadFile(path)
	s.check(err)
	number, err := strconv.Atoi(string(regexp.MustCompile(pattern).FindSubmatch(text)[1]))
	s.check(err)
	return number
}

// resident is in KiB.
func (s *site) resident(p *lab.Process) int {
	return s.number(fmt.Sprintf("/proc/%d/status", p.PID()), `VmRSS:\s*(\d+)`)
}

func (s *site) processorTime(p *lab.Process) (total time.Duration) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.PID()))
	s.check(err)
	for _, thread := range threads {
		total += time.Duration(s.number(thread, `^(\d+)`))
	}
	return total
}
