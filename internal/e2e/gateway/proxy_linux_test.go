package gateway

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/wire"
)

// floor is a link with a gateway, 10.0.N.1, and an Avahi printer, 10.0.N.2.
type floor struct {
	gateway, printer *lab.Host
	daemon           *lab.Process
	// records delegate it. trust is a client's, and certificate is in PEM.
	records, certificate string
	trust                *tls.Config
}

func (s *site) floor(n int, router *lab.Host) *floor {
	name, network := fmt.Sprint("floor", n), fmt.Sprint("10.0.", n, ".")
	f := &floor{gateway: s.host(name, lab.DualStack, network+"1/24"), printer: s.host(name, lab.Families(n%2), network+"2/24")}
	s.plug(router, name, name, network+"254/24")
	f.gateway.IP("route add default via " + network + "254")
	startPrinter(f.printer)

	renumber := strings.NewReplacer("floor2", name, "gw2", fmt.Sprint("gw", n), "10.0.2.", network)
	f.records = renumber.Replace(s.recipe("A site of 1,000 links", "zone"))
	config := s.File("hail.toml", renumber.Replace(s.recipe("A site of 1,000 links", "toml")))
	server, trust := dnstest.Certificate(s.t, renumber.Replace("gw2.example.org"))
	key, err := x509.MarshalPKCS8PrivateKey(server.Certificates[0].PrivateKey)
	s.check(err)
	f.trust, f.certificate = trust, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificates[0].Certificate[0]}))
	stem := filepath.Join(filepath.Dir(config), renumber.Replace("gw2"))
	s.check(os.WriteFile(stem+".crt", []byte(f.certificate), 0o600))
	s.check(os.WriteFile(stem+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	f.daemon = startDaemon(f.gateway, config, []string{"eth0"})
	return f
}

// announcement tells when the SRV record of Newcomer is first heard on a host's link.
// Its PTR record is no sign: Avahi gives that to whoever asks while it is still probing.
func (s *site) announcement(h *lab.Host) <-chan time.Time {
	instance := wire.MustParseName("Newcomer._ipp._tcp.local")
	var conn *net.UDPConn
	h.InNetwork(func() error {
		eth0, err := net.InterfaceByName("eth0")
		if err == nil {
			conn, err = net.ListenMulticastUDP("udp4", eth0, net.UDPAddrFromAddrPort(link.IPv4.Group()))
		}
		return err
	})
	s.check(conn.SetReadDeadline(time.Now().Add(lab.Patience)))
	heard := make(chan time.Time, 1)
	go func() {
		defer conn.Close()
		defer close(heard)
		for packet := make([]byte, link.MaxPacket); ; {
			size, err := conn.Read(packet)
			if err != nil {
				return
			}
			m, err := wire.Parse(packet[:size], wire.Multicast)
			if err == nil && slices.ContainsFunc(m.Answers, func(r wire.Record) bool { return r.Type == wire.TypeSRV && r.Name.Equal(instance) }) {
				heard <- time.Now()
				return
			}
		}
	}()
	return heard
}

func TestTwoLinksBehindKnotAndUnbound(t *testing.T) {
	inSite(t, []string{"knotd", "unbound"}, func(s *site) {
		router := s.host("office", lab.IPv4Only, "10.0.0.254/24")
		route(router)
		knot, unbound, client := s.host("office", lab.IPv4Only, "10.0.0.1/24"), s.host("office", lab.IPv4Only, "10.0.0.53/24"), s.host("office", lab.IPv4Only, "10.0.0.2/24")
		floors := []*floor{s.floor(1, router), s.floor(2, router)}
		s.startKnot(knot, map[string]string{
			"example.org":     "ns A 10.0.0.1\n" + floors[0].records + floors[1].records,
			"10.in-addr.arpa": "1.0 NS gw1.example.org.\n2.0 NS gw2.example.org.\n",
		})
		unbound.IP("route add default via 10.0.0.254")
		s.startUnbound(unbound, "10.0.0.53", `  local-zone: "10.in-addr.arpa." nodefault
stub-zone:
  name: example.org
  stub-addr: 10.0.0.1
stub-zone:
  name: 10.in-addr.arpa
  stub-addr: 10.0.0.1
`)
		client.IP("route add default via 10.0.0.254", "link set eth0 multicast off")
		s.resolveThrough(client, "10.0.0.53")

		// Both printers have the same names on their own links.
		s.want(client, "dig -r +short b._dns-sd._udp.example.org PTR", "floor1.example.org.", "floor2.example.org.")
		for n := 1; n <= 2; n++ {
			domain, address := fmt.Sprintf("floor%d.example.org", n), fmt.Sprintf("10.0.%d.2", n)
			instance := `Lab\032Printer._ipp._tcp.` + domain
			s.await(client, "dig -r +short _ipp._tcp."+domain+" PTR", instance)
			s.await(client, "dig -r +short _services._dns-sd._udp."+domain+" PTR", "_ipp._tcp."+domain)
			s.await(client, "dig -r +short '"+instance+"' SRV '"+instance+"' TXT", "0 0 631 printer."+domain, `"rp=queue"`)
			s.await(client, "getent ahosts printer."+domain, address+" STREAM")
			s.await(client, "getent hosts "+address, "printer."+domain)
			s.await(client, "hail resolve 'Lab Printer' _ipp._tcp."+domain, "printer."+domain, "631", address)
			s.want(client, "dig -r +short "+domain+" SOA", fmt.Sprintf("gw%d.example.org. hostmaster.example.org. 0 7200 3600 86400 10", n))
			s.want(client, "dig -r +short _dns-push-tls._tcp."+domain+" SRV", fmt.Sprintf("0 0 853 gw%d.example.org.", n))
		}
		// Each try has a name of its own, so that Unbound's cache cannot answer.
		s.await(client, "dig -r +tries=1 absent$$.floor1.example.org", "status: NOERROR", "ANSWER: 0", "SOA gw1.example.org.")
		s.want(client, "dig -r @10.0.1.1 printer.local", "status: REFUSED")

		s.subscribe(client, floors[1])
		s.browse(client, floors[0])
	})
}

// browse has hail find the subscription's server through Unbound, and resolve a newcomer whose host has no IPv6.
func (s *site) browse(client *lab.Host, f *floor) {
	client.Env = append(client.Env, "SSL_CERT_FILE="+s.File("trusted.pem", f.certificate))
	browser := client.Start("hail", "browse", "--json", "_ipp._tcp.floor1.example.org")
	browser.Stdout.Expect(`"instance":"Lab Printer".*"10.0.1.2"`)
	lab.Eventually(s.t, "the browser has subscribed", func() bool { return strings.Contains(run(client, "ss -Htn dst 10.0.1.1:853"), "ESTAB") })

	announced := s.announcement(s.host("floor1", lab.IPv4Only, "10.0.1.3/24"))
	newcomer := publish(f.printer, "Newcomer")
	browser.Stdout.Expect(`"instance":"Newcomer".*"host":"printer.floor1.example.org.","port":631,"txt":\["rp=queue"\],"addresses":\["10.0.1.2"\]`)
	s.wantWithinASecond("hail browse", announced)
	newcomer.Stop()
	browser.Stdout.Expect(`"event":"removed","instance":"Newcomer"`)
}

func (s *site) wantWithinASecond(who string, announced <-chan time.Time) {
	s.t.Helper()
	delay := time.Since(<-announced)
	if s.t.Logf("%s heard %v after the announcement", who, delay); delay > time.Second {
		s.t.Error("that is too late")
	}
}

func (s *site) subscribe(client *lab.Host, f *floor) {
	subscriber := dnstest.NewSubscriber(s.t, tls.Client(s.dial(client, nil, "tcp", "10.0.2.1:853"), f.trust))
	const list = "_ipp._tcp.floor2.example.org."
	want := func(want string) {
		s.t.Helper()
		if got := subscriber.Hear(lab.Patience); got != want {
			s.t.Fatalf("the subscriber hears %q, want %q", got, want)
		}
	}
	subscriber.Subscribe(1, list+" PTR")
	want("#1 NOERROR")
	want("push + " + list + ` 4500 PTR Lab\ Printer.` + list)

	announced := s.announcement(s.host("floor2", lab.IPv4Only, "10.0.2.3/24"))
	newcomer := publish(f.printer, "Newcomer")
	want("push + " + list + " 4500 PTR Newcomer." + list)
	s.wantWithinASecond("the subscriber", announced)
	newcomer.Stop()
	want("push - " + list + " PTR Newcomer." + list)
}
