package gateway

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/wire"
)

const printers = "_ipp._tcp.floor2.test. PTR"

func (r *rig) subscriber(from string) *dnstest.Subscriber {
	const keepalive, hour = 1, 3_600_000
	s := dnstest.NewSubscriber(r.T, dnstest.ConnectTLS(r.T, r.server, from))
	s.Send(dnstest.Stateful(9, dnstest.TLV(keepalive, binary.BigEndian.AppendUint64(nil, hour<<32|hour)...)))
	s.Hear(dnstest.Patience)
	return s
}

func came(instance string) string {
	return "push + _ipp._tcp.floor2.test. 4500 PTR " + instance + "._ipp._tcp.floor2.test."
}

func went(instance string) string {
	return "push - _ipp._tcp.floor2.test. PTR " + instance + "._ipp._tcp.floor2.test."
}

func wantHeard(t *testing.T, s *dnstest.Subscriber, within time.Duration, want string) {
	t.Helper()
	if got := s.Hear(within); got != want {
		t.Fatalf("within %v:\n got %s\nwant %s", within, got, want)
	}
}

func TestSubscribersHearOfEachChange(t *testing.T) { // §5.5.1, §5.6
	run(t, proxy(), func(t *testing.T, r *rig) {
		r.announce(printer("Cached", "cached", "198.18.0.7")...)
		r.device(20*ms, printer("Quiet", "quiet", "198.18.0.8")...)
		first := r.subscriber("::1")
		first.Subscribe(1, printers, "#1 NOERROR", came("Cached"))
		wantHeard(t, first, 300*ms, came("Quiet"))
		simtest.Pass(time.Second)
		r.want(printers, 0, list(10, "Cached", "Quiet"))

		r.Announce(printer("New", "new", "198.18.0.9")...)
		wantHeard(t, first, 2*ms, came("New"))
		r.Announce("_ipp._tcp 0 PTR New._ipp._tcp")
		wantHeard(t, first, time.Second+2*ms, went("New"))
		wantHeard(t, first, 2*time.Minute, went("Cached")) // its SRV record has expired

		second := r.subscriber("::1")
		second.Subscribe(1, printers, "#1 NOERROR", came("Quiet"))
		second.Subscribe(2, "QUIET.floor2.test. A", "#2 NOERROR", "push + QUIET.floor2.test. 120 A 198.18.0.8")
		r.wantCounts(map[string]uint64{"subscriptions": 3})
		first.Close()
		second.Close()
		simtest.Pass(time.Second)
		r.questions()
		simtest.Pass(2 * time.Hour)
		r.wantNoQuestions("the subscribers have gone")
	})
}

func TestSubscribersHearOnlyOfUsableServices(t *testing.T) { // §5.5.2
	run(t, proxy(), func(t *testing.T, r *rig) {
		s := r.subscriber("::1")
		s.Subscribe(1, printers, "#1 NOERROR")
		r.announce(printer("Lab", "lab", "169.254.0.7", "fe80::7")...)
		wantHeard(t, s, 5*time.Second, "silence")
		r.Announce("!lab 120 A 198.18.0.7")
		wantHeard(t, s, 2*ms, came("Lab"))
		simtest.Pass(2 * time.Second)
		r.announce("!lab 120 A 198.18.0.8")
		wantHeard(t, s, 5*time.Second, "silence")
		r.announce("!lab 120 A 169.254.0.7")
		wantHeard(t, s, 2*time.Second, went("Lab"))
	})
}

func TestASubscriptionOutlastsItsInterface(t *testing.T) {
	config := proxy()
	config.Links[0].Interface = "eth1"
	run(t, config, func(_ *testing.T, r *rig) {
		s := r.subscriber("::1")
		s.Subscribe(1, printers, "#1 NOERROR")
		r.device(20*ms, printer("Lab", "lab", "198.18.0.7")...)
		r.host.Port().SetUp(false)
		for range 2 { // each time with another index
			port := r.host.Plug(r.Network, "eth1")
			s.Want(came("Lab"))
			port.SetUp(false)
			s.Want(went("Lab"))
		}
	})
}

func TestSubscriptionsAreForTheProxysZones(t *testing.T) {
	run(t, proxy(), func(_ *testing.T, r *rig) {
		r.subscriber("192.0.2.1").Subscribe(1, printers, "#1 REFUSED retry 5m0s")
		s := r.subscriber("::1")
		s.Subscribe(1, "example.org. A", "#1 NOTAUTH retry 5m0s")
		s.Subscribe(2, "_ipp._tcp.local. PTR", "#2 NOTAUTH retry 5m0s")
		s.Subscribe(3, "floor2.test. NS", "#3 NOERROR", "push + floor2.test. 10 NS gw.test.")
		s.Subscribe(4, "a.floor2.test. NSEC", "#4 NOERROR")
		r.wantNoQuestions("none of those is the link's")
	})
}

func TestAReloadEndsOnlyTheSubscriptionsThatItAffects(t *testing.T) {
	config := proxy()
	config.Allow = prefixes("192.0.2.0/24")
	run(t, config, func(_ *testing.T, r *rig) {
		near, far := r.subscriber("::1"), r.subscriber("192.0.2.1")
		near.Subscribe(1, printers, "#1 NOERROR")
		far.Subscribe(1, printers, "#1 NOERROR")
		config = proxy()
		config.Wait, config.Links[0].QueryRate = time.Second, 5
		r.Configure(config)
		far.Want("#1 REFUSED retry 5m0s")
		r.announce(printer("Lab", "lab", "198.18.0.7")...)
		near.Want(came("Lab"))
		config = proxy()
		config.Links[0].HostDomain = name("hosts.test")
		r.Configure(config)
		near.Want("#1 SERVFAIL retry 1m0s")
		simtest.Pass(ms)
		r.wantCounts(map[string]uint64{"subscriptions": 0})
	})
}

func TestReconfirmAsksTheLink(t *testing.T) { // RFC 8765 §6.5
	config := proxy()
	config.Links[0].HostDomain = name("hosts.floor2.test")
	for _, kind := range []string{" SRV", " ANY"} {
		run(t, config, func(t *testing.T, r *rig) {
			r.announce("!Lab._ipp._tcp 120 SRV 0 0 631 lab", "!lab 120 A 198.18.0.7")
			const instance = "Lab._ipp._tcp.floor2.test."
			s := r.subscriber("::1")
			s.Subscribe(1, instance+kind, "#1 NOERROR", "push + "+instance+" 120 SRV 0 0 631 lab.hosts.floor2.test.")
			subject := binary.BigEndian.AppendUint32(name(instance).AppendWire(nil), uint32(wire.TypeSRV)<<16|1)
			data := wire.SRV{Port: 631, Target: name("lab.hosts.floor2.test")}.Data()
			s.Send(dnstest.Stateful(0, dnstest.TLV(0x43, append(subject, data...)...)))
			wantHeard(t, s, 10*time.Second, "push - "+instance+" SRV 0 0 631 lab.hosts.floor2.test.")
			if asked := r.questions(); !slices.ContainsFunc(asked, func(q string) bool { return strings.Contains(q, "Lab._ipp._tcp.local. SRV") }) {
				t.Errorf("the link was asked %q", asked)
			}
		})
	}
}
