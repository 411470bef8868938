package resolver_test

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/lab"
)

func startDaemon(t *testing.T, h *lab.Host, configFile string) *lab.Process {
	t.Helper()
	daemon := h.Start("hail", "daemon", "--state-dir", t.TempDir(), "--config", configFile)
	daemon.Stderr.Await("host name established")
	return daemon
}

func open(t *testing.T, config hail.Config) *hail.Node {
	t.Helper()
	n, err := hail.Open(t.Context(), config)
	check(t, err)
	t.Cleanup(func() { n.Close() })
	return n
}

func TestLookUpsThroughUnbound(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		server, recursive, client := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
		startKnot(t, l, server, knotZone{"test", assorted + manyAddresses(), ""})
		certificate, key := makeCertificate(t)
		unbound := startUnbound(t, l, recursive, "interface: 198.51.100.2@853\ntls-service-pem: "+certificate+"\ntls-service-key: "+key)
		client.InNetwork(func() error { // a server that never replies
			silent, err := net.ListenPacket("udp", "127.0.0.2:53")
			t.Cleanup(func() { silent.Close() })
			return err
		})

		useServers(t, client, "nameserver 127.0.0.1\nnameserver 127.0.0.2\nnameserver 198.51.100.2\nsearch test\n")
		want(t, client, "hail lookup alias.test", 0, "192.0.2.1\n2001:db8::1\n")
		want(t, client, "dns-sd -m -G v4 www", 0, "192.0.2.1")

		config := l.File("hail.toml", "")
		daemon := startDaemon(t, client, config)
		want(t, client, "hail lookup www", 0, "192.0.2.1\n")
		want(t, client, "hail lookup big.test", 0, "192.0.2.199\n")
		want(t, client, "hail lookup no.test.", 1, "not found")
		want(t, client, "hail lookup h3.local", 0, "198.51.100.3")
		want(t, client, "hail lookup -t 1 absent.local", 1, "not found")
		want(t, client, "hail lookup -t 1 169.254.1.1", 1, "not found")
		if log := unbound.Stderr.String(); !strings.Contains(log, "big.test") || strings.Contains(log, "local.") || strings.Contains(log, "254.169") {
			t.Errorf("Unbound was asked:\n%s", log)
		}

		useServers(t, client, "nameserver 127.0.0.2\noptions timeout:1 attempts:1\n")
		want(t, client, "hail lookup www.test", 1, "DNS failure")
		want(t, client, "hail lookup www.test --no-daemon", 1, "127.0.0.2:53: timed out")

		check(t, os.WriteFile(config, fmt.Appendf(nil, "[resolver]\nservers = ['tls://198.51.100.2#dns.test']\ntls_ca = %q", certificate), 0o600))
		daemon.Signal(syscall.SIGHUP)
		daemon.Stderr.Expect("reloaded")
		want(t, client, "hail lookup www.test", 0, "192.0.2.1\n")
	})
}

func TestKeepaliveWithUnbound(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		lab.Need(t, "ss")
		server, recursive, client := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
		startKnot(t, l, server, knotZone{"test", assorted, ""})
		startUnbound(t, l, recursive, "edns-tcp-keepalive: yes\nedns-tcp-keepalive-timeout: 6000")
		useServers(t, client, "nameserver 198.51.100.2\noptions use-vc\n")
		startDaemon(t, client, l.File("hail.toml", ""))
		sockets := func(state string) string { return client.Output("ss", "-Htn", "state", state) }

		want(t, client, "hail lookup www.test", 0, "192.0.2.1")
		first := sockets("established")
		time.Sleep(2 * time.Second) // without the option it would be closed by now
		want(t, client, "hail lookup ns.test", 0, "198.51.100.1")
		if second := sockets("established"); strings.Count(first, "\n") != 1 || second != first {
			t.Errorf("first %q, and then %q", first, second)
		}
		lab.Eventually(t, "the connection is closed", func() bool { return sockets("established") == "" })
		lab.Eventually(t, "TIME-WAIT shows that the client closed first", func() bool { return sockets("time-wait") != "" })
	})
}

func TestVerdictsThroughTheDaemonAndTheGoAPI(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		server, liar, client := l.Host(lab.IPv4Only), l.Host(lab.IPv4Only), l.Host(lab.IPv4Only)
		anchorFile := signedZone(t, l, server, "nsec3")
		serveTampered(t, l, liar)
		useServers(t, client, "nameserver 198.51.100.1\n")
		startDaemon(t, client, l.File("hail.toml", fmt.Sprintf("resolver.trust_anchor_files = [%q]", anchorFile)))
		want(t, client, "dns-sd -m -validate -Q www.test", 0, "DNSSEC: secure")
		want(t, client, "dns-sd -m -validate -G v4 www.plain.test", 0, "Add  200022    I")

		anchor, err := os.ReadFile(anchorFile)
		check(t, err)
		l.IP("addr add 198.51.100.100/24 dev br0")
		embedded := open(t, hail.Config{Embedded: true, DNS: hail.DNSConfig{Servers: []string{"198.51.100.2"}, TrustAnchors: []string{string(anchor)}}})
		attached := open(t, hail.Config{Socket: client.Socket})
		validate := func(n *hail.Node, kind hail.RecordType, want string) {
			t.Helper()
			if got := fmt.Sprint(n.Validate(t.Context(), "www.test", kind)); !strings.HasSuffix(got, want+" <nil>") {
				t.Errorf("got %s, want %s", got, want)
			}
		}
		validate(attached, hail.TypeA, "192.0.2.1] secure")
		validate(embedded, hail.TypeAAAA, "2001:db8::1] secure")
		validate(embedded, hail.TypeA, "[] bogus")
		useServers(t, client, "nameserver 198.51.100.2\n")
		validate(attached, hail.TypeA, "[] bogus")
	})
}

func startHailServe(t *testing.T, l *lab.Lab, h *lab.Host, zone string) {
	t.Helper()
	lab.Need(t, "dig")
	config := fmt.Sprintf("leases.min = '1s'\n[[key]]\nname = 'k'\nsecret = %q\n[[zone]]\nname = 'test'\nfile = %q\nallow_update = [{ key = 'k' }]",
		secret, l.File("zone", zone))
	h.Start("hail", "serve", "--listen", "198.51.100.1:53", "--state-dir", t.TempDir(), "--config", l.File("serve.toml", config)).Stderr.Await("listening")
}

func TestWideAreaRegistrationAndBrowsing(t *testing.T) {
	const zone = apex + "b._dns-sd._udp PTR @\n"
	for program, serve := range map[string]func(*testing.T, *lab.Lab, *lab.Host){
		"Knot":       func(t *testing.T, l *lab.Lab, h *lab.Host) { startKnot(t, l, h, knotZone{"test", zone, ""}) },
		"hail serve": func(t *testing.T, l *lab.Lab, h *lab.Host) { startHailServe(t, l, h, zone) },
	} {
		t.Run(program, func(t *testing.T) {
			lab.Run(t, func(l *lab.Lab) {
				server, printer, laptop := l.Host(lab.IPv4Only), l.Host(lab.DualStack), l.Host(lab.IPv4Only)
				serve(t, l, server)
				for _, h := range []*lab.Host{printer, laptop} {
					useServers(t, h, "nameserver 198.51.100.1\nsearch test\n")
				}
				records := func(owner string) string {
					return server.Output("dig", "@198.51.100.1", "+short", "+notcp", owner, "ANY")
				}
				daemon := startDaemon(t, printer, l.File("hail.toml", fmt.Sprintf("[[domain]]\nname = 'test'\nkey = 'k:%s'\nlease = '3s'\nttl = '1s'", secret)))

				laptop.Start("dns-sd", "-F").Stdout.Await(`Added.* test$`)
				browse := laptop.Start("hail", "browse", "--json", "--domain", "test")
				publish := printer.Start("hail", "publish", "Lab 2.1", "_ipp._tcp.test", "631", "rp=a")
				// Knot stores the names in PTR records in lower case.
				browse.Stdout.Expect(`(?i)"added","instance":"Lab 2.1".*"domain":"test.","host":"h2.test.","port":631,"txt":\["rp=a"\],"addresses":\["198.51.100.2","2001:db8::2"\]`)
				want(t, laptop, `dns-sd -m -B _ipp._tcp test`, 0, "ab 2.1")

				l.IP("addr add 198.51.100.100/24 dev br0")
				configure := func(key string) hail.Config {
					domain := hail.Domain{Name: "test", Server: "198.51.100.1", Key: key}
					return hail.Config{Embedded: true, DNS: hail.DNSConfig{Servers: []string{domain.Server}, Domains: []hail.Domain{domain}}}
				}
				service := hail.Service{Name: "Lab 2.1", Type: "_ipp._tcp.test", Port: 632}
				if _, err := open(t, configure("k:AAAA")).Publish(t.Context(), service); !errors.Is(err, hail.ErrUpdateRefused) {
					t.Errorf("with the wrong key: %v", err)
				}
				rival := open(t, configure("k:"+secret))
				taken, err := rival.Publish(t.Context(), service)
				if check(t, err); taken.Name() != "Lab 2.1 (2)" {
					t.Errorf("the rival is %q", taken.Name())
				}
				check(t, rival.Close())

				time.Sleep(4 * time.Second) // longer than the lease
				if got := records("_ipp._tcp.test"); !strings.EqualFold(got, "Lab\\0322\\.1._ipp._tcp.test.\n") {
					t.Errorf("the type lists %q", got)
				}
				publish.Stop()
				browse.Stdout.Expect(`(?i)"removed","instance":"Lab 2.1"`)

				printer.Start("dns-sd", "-R", "Other", "_ipp._tcp", "test", "631").Stdout.Expect("registered and active")
				if daemon.Stop(); records("h2.test")+records("_ipp._tcp.test")+records("Other._ipp._tcp.test")+records("_services._dns-sd._udp.test") != "" {
					t.Error("the daemon left records behind")
				}
			})
		})
	}
}

func TestDigShowsEveryResponderOnTheLink(t *testing.T) {
	lab.Run(t, func(l *lab.Lab) {
		first, second, client := l.Host(lab.IPv4Only), l.Host(lab.IPv6Only), l.Host(lab.DualStack)
		for _, h := range []*lab.Host{first, second} {
			h.Start("hail", "publish", "on "+h.Name, "ipp", "631").Stdout.Expect("Published")
		}
		got := client.Output("hail", "dig", "_ipp._tcp.local", "PTR")
		for _, part := range []string{`PTR	on\032h1._ipp`, `PTR	on\032h2._ipp`, "SERVER: 198.51.100.1#5353", "%eth0#5353"} {
			if !strings.Contains(got, part) {
				t.Errorf("no %q in\n%s", part, got)
			}
		}
		want(t, client, "hail dig absent.local +tries=1", 1, "nobody on the link answered")
	})
}
