package gateway

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/hail/hail/internal/lab"
)

// container moves a host behind a bridge of the machine, as Docker does, and takes its multicast away.
func (s *site) container(machine *lab.Host, bridge, network string) *lab.Host {
	c := s.host("spare", lab.IPv4Only, network+".2/16")
	s.IP(fmt.Sprintf("link set %s netns %d", c.Port, machine.PID))
	machine.IP("link add "+bridge+" type bridge", "addr add "+network+".1/16 dev "+bridge, "link set "+bridge+" up", "link set "+c.Port+" master "+bridge+" up")
	c.IP("link set eth0 multicast off", "route add default via "+network+".1")
	lab.Eventually(s.t, bridge+" is up", func() bool { return strings.Contains(run(machine, "ip link show "+bridge), "state UP") })
	s.resolveThrough(c, "172.17.0.1")
	return c
}

func TestDockerRecipe(t *testing.T) {
	inSite(t, []string{"knotd"}, func(s *site) {
		machine, stranger := s.host("lan", lab.DualStack, "198.51.100.1/24"), s.host("lan", lab.IPv4Only, "198.51.100.2/24")
		printer, old := s.host("lan", lab.DualStack, "198.51.100.3/24"), s.host("lan", lab.IPv4Only, "198.51.100.4/24")
		s.startKnot(stranger, map[string]string{"example.org": "ns A 198.51.100.2\nwww A 192.0.2.80\n"})
		s.resolveThrough(machine, "198.51.100.2")
		startPrinter(printer)
		old.StartAvahi("old")
		c := s.container(machine, "docker0", "172.17.0")
		config := s.File("hail.toml", s.recipe("Docker", "toml"))
		daemon := startDaemon(machine, config, []string{"eth0"})

		s.await(c, "getent ahostsv4 printer.local", "198.51.100.3 STREAM printer.local")
		s.await(c, "getent hosts printer.local", printer.IPv6.String()+" printer.local")
		s.want(c, "dig -r printer.local", "status: NOERROR", "printer.local. 10 IN A 198.51.100.3")
		s.want(c, "dig -r +tcp +short printer.local", "198.51.100.3")
		s.await(c, "dig -r _ipp._tcp.local PTR", `PTR Lab\032Printer._ipp._tcp.local.`, "SRV 0 0 631 printer.local.")
		s.want(c, "getent hosts www.example.org", "192.0.2.80")

		// Avahi says nothing of the family that it lacks. The status shows that no such question ran its full time.
		s.await(c, "getent hosts old.local", "198.51.100.4 old.local")
		const unanswered = "hail status | grep 'link questions unanswered'"
		before := s.want(machine, unanswered, "unanswered")
		s.want(c, "dig -r old.local AAAA", "status: NOERROR", "ANSWER: 0")
		if after := run(machine, unanswered); after != before {
			s.t.Errorf("from %q to %q", before, after)
		}
		s.want(c, "getent ahostsv4 nobody.local; echo status $?", "status 2")

		s.want(s.container(machine, "br-5f3a", "172.18.0"), "getent ahostsv4 printer.local", "198.51.100.3")

		// One source is attached but public, and the other private but not attached.
		stranger.IP("addr add 10.9.9.9/32 dev lo", "route add 172.17.0.0/16 via 198.51.100.1")
		machine.IP("route add 10.9.9.9/32 via 198.51.100.2")
		for _, how := range []string{"", "+tcp", "-b 10.9.9.9"} {
			for _, name := range []string{"printer.local", "www.example.org"} {
				s.want(stranger, "dig -r @172.17.0.1 "+how+" "+name, "status: REFUSED", "ANSWER: 0", "Prohibited")
			}
		}
		daemon.Stderr.Await("refuses a client .* client=198.51.100.2")
		if result := daemon.Stop(); result.Status != 0 {
			s.t.Errorf("the daemon exits with %d", result.Status)
		}

		// Avahi's announcements are over by now, so a new daemon has to ask.
		startDaemon(machine, config, []string{"eth0"})
		s.await(c, "getent hosts old.local", "198.51.100.4 old.local")
		s.await(c, "dig -r +short _ipp._tcp.local PTR", `Lab\032Printer._ipp._tcp.local.`)
	})
}

func TestVLANRecipe(t *testing.T) {
	inSite(t, nil, func(s *site) {
		router := s.host("trunk", lab.IPv4Only, "192.0.2.1/24")
		s.plug(router, "eth0.10", "vlan10", "10.0.10.1/24")
		s.plug(router, "eth0.20", "vlan20", "10.0.20.1/24")
		laptop, printer := s.host("vlan10", lab.IPv4Only, "10.0.10.2/24"), s.host("vlan20", lab.IPv4Only, "10.0.20.2/24")
		printer.IP("route add default via 10.0.20.1")
		s.resolveThrough(laptop, "10.0.10.1")
		startPrinter(printer)
		startDaemon(router, s.File("hail.toml", s.recipe("VLANs", "toml")), []string{"eth0.10", "eth0.20"})
		startDaemon(laptop, os.DevNull, []string{"eth0"})

		laptop.Start("dns-sd", "-B", "_ipp._tcp").Stdout.Await(`Add .* things\.home\.arpa\. +_ipp\._tcp\. +Lab Printer`)
		s.await(laptop, "hail resolve 'Lab Printer' _ipp._tcp.things.home.arpa", "printer.things.home.arpa", "631", "10.0.20.2", "rp=queue")
		s.want(laptop, "getent hosts printer.things.home.arpa", "10.0.20.2")
		s.await(laptop, "getent hosts 10.0.20.2", "printer.things.home.arpa")
		s.want(printer, "dig -r @10.0.10.1 h2.people.home.arpa", "status: REFUSED")
	})
}

func TestWireGuardRecipe(t *testing.T) {
	if tun, err := os.OpenFile("/dev/net/tun", os.O_RDWR, 0); err != nil {
		lab.Unavailable(t, err.Error())
	} else {
		tun.Close()
	}
	inSite(t, []string{"wg", "wireguard-go", "ping"}, func(s *site) {
		server, printer := s.host("lan", lab.IPv4Only, "192.168.1.1/24"), s.host("lan", lab.IPv4Only, "192.168.1.2/24")
		peer := s.host("internet", lab.IPv4Only, "203.0.113.2/24")
		s.plug(server, "wan0", "internet", "203.0.113.1/24")
		route(server)
		printer.IP("route add default via 192.168.1.1")
		keys := map[*lab.Host]string{}
		for i, h := range []*lab.Host{server, peer} {
			h.Start("wireguard-go", "--foreground", "wg0")
			lab.Eventually(s.t, "wg0 is there", func() bool { return strings.Contains(run(h, "wg show interfaces"), "wg0") })
			keys[h] = strings.TrimSpace(h.Shell("umask 77; wg genkey >/run/key; wg set wg0 listen-port 51820 private-key /run/key; wg pubkey </run/key"))
			h.IP(fmt.Sprintf("addr add 10.8.0.%d/24 dev wg0", i+1), "link set wg0 up")
		}
		server.Shell("wg set wg0 peer " + keys[peer] + " allowed-ips 10.8.0.2/32")
		peer.Shell("wg set wg0 peer " + keys[server] + " endpoint 203.0.113.1:51820 allowed-ips 10.8.0.0/24,192.168.1.0/24")
		peer.IP("route add 192.168.1.0/24 dev wg0")
		s.resolveThrough(peer, "10.8.0.1\nsearch lan.home.arpa")
		startPrinter(printer)
		startDaemon(server, s.File("hail.toml", s.recipe("WireGuard", "toml")), []string{"eth0"})

		s.await(peer, "getent hosts printer.local printer", "192.168.1.2 printer.local", "192.168.1.2 printer.lan.home.arpa")
		s.want(peer, "ping -n -c 1 printer.local", "bytes from 192.168.1.2")
		peer.Start("hail", "browse", "--json", "_ipp._tcp.lan.home.arpa").Stdout.Await(`"instance":"Lab Printer".*"addresses":\["192.168.1.2"\]`)
	})
}

func TestALoopThroughUnboundIsReportedAndMended(t *testing.T) {
	inSite(t, []string{"unbound", "knotd"}, func(s *site) {
		machine, server := s.host("lan", lab.IPv4Only, "10.0.0.1/24"), s.host("lan", lab.IPv4Only, "10.0.0.2/24")
		s.startKnot(server, map[string]string{"example.org": "ns A 10.0.0.2\nwww A 192.0.2.80\n"})
		s.startUnbound(machine, "127.0.0.53", "forward-zone:\n  name: .\n  forward-addr: 10.0.0.1\n")
		s.resolveThrough(machine, "127.0.0.53")
		config := s.File("hail.toml", "")
		daemon := startDaemon(machine, config, []string{"eth0"}, "--gateway", "10.0.0.1:53")

		s.want(server, "dig -r @10.0.0.1 www.example.org", "status: SERVFAIL", "leads back to the gateway")
		daemon.Stderr.Await(`level=ERROR msg="forwarding loop.* server=127.0.0.53:53`)
		s.want(machine, "hail status", "the name server 127.0.0.53:53 leads back to the gateway")

		s.check(os.WriteFile(config, []byte("resolver.servers = ['10.0.0.2']"), 0o600))
		daemon.Signal(syscall.SIGHUP)
		daemon.Stderr.Await("msg=reloaded")
		s.want(machine, "getent ahostsv4 www.example.org", "192.0.2.80")
		s.want(machine, "hail status", "looping servers 0")
	})
}

func TestAReloadStartsMovesAndStopsTheGateway(t *testing.T) {
	inSite(t, nil, func(s *site) {
		h, config := s.host("lan", lab.IPv4Only, "10.0.0.1/24"), s.File("hail.toml", "")
		daemon := startDaemon(h, config, []string{"eth0"})
		reload := func(text string, port int) {
			s.check(os.WriteFile(config, []byte(text), 0o600))
			daemon.Signal(syscall.SIGHUP)
			daemon.Stderr.Expect("msg=reloaded")
			for _, at := range []int{53, 54} {
				want := map[bool]string{true: "status: NOERROR", false: "connection refused"}[at == port]
				s.want(h, fmt.Sprintf("dig -r +tcp +tries=1 -p %d @127.0.0.1 local SOA", at), want)
			}
		}
		reload("", 0)
		reload("gateway.listen = [':53']", 53)
		reload("gateway.listen = [':54']", 54)
		reload("gateway.listen = ['192.0.2.1:53']", 54)
		daemon.Stderr.Await("old settings stay.* no interface has that address")
		s.want(h, "hail daemon --socket /run/other --state-dir /run/state --gateway :54; echo status $?", "another name server is there", "status 1")
		s.want(h, "hail daemon --gateway localhost; echo status $?", "is not an address and port", "status 2")
		deaf := s.File("hail.toml", "[gateway]\nname = 'gw.test'\n[[gateway.link]]\ninterface = 'eth0'\ndomain = 'a.test'")
		s.want(h, "hail daemon --config "+deaf+"; echo status $?", "has nowhere to listen", "status 1")
		reload("", 0)
	})
}
