package serve

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
)

func TestDig(t *testing.T) {
	inSite(t, []string{"dig"}, func(s *site) {
		s.write("site.zone", zoneHead+"$GENERATE 1-3000 h$ TXT \"the text of host number $\"\n$GENERATE 1-100 many A 192.0.2.$\n")
		s.serve("--config", s.write("serve.toml", keyTOML+"[[zone]]\nfile = 'site.zone'\nallow_transfer = [{ key = 'key' }]\n"))
		for args, wants := range map[string][]string{
			"@198.51.100.1 NS.site.test":                        {"status: NOERROR", "flags: qr aa rd;", "NS.site.test. 300 IN A 198.51.100.1", "(good)"},
			"@2001:db8::1 +tcp +keepalive no.site.test":         {"status: NXDOMAIN", "site.test. 60 IN SOA", "TCP KEEPALIVE: 30.0 secs"},
			"@2001:db8::1 many.site.test":                       {"Truncated, retrying in TCP", "ANSWER: 100,"},
			"@198.51.100.1 +edns=1 +noednsneg site.test":        {"status: BADVERS", "version: 0"},
			"@198.51.100.1 +opcode=15 +header-only":             {"status: NOTIMP"},
			"@198.51.100.1 printer.local":                       {"status: REFUSED", "EDE: 20"},
			"@198.51.100.1 site.test AXFR":                      {"Transfer failed"},
			"@198.51.100.1 site.test AXFR -y " + keyFlag:        {"XFR size: 3104 records (messages 3,"},
			"@198.51.100.1 site.test IXFR=0 +tcp -y " + keyFlag: {"XFR size: 3104 records"},
		} {
			got := s.dig(args)
			if s.wantIn(got, wants...); strings.Contains(got, "verify") {
				t.Errorf("%s: a signature is wrong", args)
			}
		}
	})
}

func TestRepliesComeFromTheAddressThatWasAsked(t *testing.T) { // RFC 2181 §4.1
	inSite(t, nil, func(s *site) {
		s.server.IP("addr add 198.51.100.101/24 dev eth0", "addr add 2001:db8::101/64 dev eth0 nodad", "addr add fe80::53/64 dev eth0 nodad")
		s.write("site.zone", zoneHead)
		s.serve("--state-dir", s.path("state"), "--config", s.write("serve.toml", keyTOML+"[[zone]]\nfile = 'site.zone'\nallow_update = [{ key = 'key' }]"))
		index, _, _ := strings.Cut(s.peer.Output("ip", "-o", "link", "show", "eth0"), ":")
		for _, address := range []string{"198.51.100.1", "198.51.100.101", "[2001:db8::1]", "[2001:db8::101]", "[fe80::53%" + index + "]"} {
			conn := s.dial("udp", address+":53") // connected, so it hears no other address
			conn.Send(addition(t, "new.site.test. 1 TXT "+address))
			if update, query := conn.Receive(), conn.Ask(dnstest.Query("ns.site.test.", dns.TypeA)); update.Rcode != 0 || len(query.Answer) != 1 {
				t.Errorf("%s:\n%v\n%v", address, update, query)
			}
		}
		second := s.server.Run("hail", "serve", "--listen", "198.51.100.1:53", s.path("site.zone"))
		if s.wantIn(second.Stderr, "address already in use"); second.Status != 1 {
			t.Errorf("a second server on the port exits with %d", second.Status)
		}
	})
}

func TestTheServerClosesAnIdleSocket(t *testing.T) {
	inSite(t, nil, func(s *site) {
		s.serve("--config", s.write("serve.toml", "[tcp]\nkeepalive_timeout = '3s'\nidle_timeout = '1h'"), s.write("site.zone", zoneHead))
		conn := s.dial("tcp", "198.51.100.1:53")
		query := dnstest.Query("site.test.", dns.TypeSOA, &dns.EDNS0_LOCAL{Code: dns.EDNS0TCPKEEPALIVE})
		if reply := conn.Ask(query); dnstest.Option[*dns.EDNS0_TCP_KEEPALIVE](reply).Timeout != 30 {
			t.Errorf("got\n%v", reply)
		}
		time.Sleep(time.Second)
		asked := time.Now()
		conn.Ask(query)
		if conn.UntilClosed(lab.Patience); time.Since(asked) < 3*time.Second {
			t.Errorf("closed after only %v", time.Since(asked))
		}
	})
}

func (s *site) certificate(name string) {
	s.t.Helper()
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	template.Subject.CommonName = name
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		s.t.Fatal(err)
	}
	private, _ := x509.MarshalPKCS8PrivateKey(key)
	s.write("cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
	s.write("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
}

func TestKdigOverTLSBeforeAndAfterANewCertificate(t *testing.T) {
	inSite(t, []string{"kdig"}, func(s *site) {
		s.certificate("old.site.test")
		hail := s.serve("--tls-listen", ":853", "--tls-cert", s.path("cert.pem"), "--tls-key", s.path("key.pem"), s.write("site.zone", zoneHead))
		hail.Stderr.Expect(`address=\[::\]:853`)
		ask := func(server, name string) {
			got := s.peer.Output("kdig", server, "+tls", "+tls-ca="+s.path("cert.pem"), "+tls-hostname="+name, "ns.site.test")
			s.wantIn(got, "TLS session (TLS1.3)", "198.51.100.1\n", "Received 468 B")
		}
		ask("@198.51.100.1", "old.site.test")
		s.certificate("new.site.test")
		hail.Signal(syscall.SIGHUP)
		hail.Stderr.Expect("reloaded")
		ask("@2001:db8::1", "new.site.test")
	})
}

func TestDelvValidatesAnswersAndDenials(t *testing.T) {
	inSite(t, []string{"delv", "knotd", "dig"}, func(s *site) {
		origins := []string{"z.nsec.test", "z.nsec3.test"}
		for _, origin := range origins {
			s.write(origin+".zone", strings.Replace(zoneHead, "site.test", origin, 1)+
				"a.b.c TXT deep\n*.wild TXT any\nalias CNAME x.wild\nold DNAME b.c\nsub NS ns.elsewhere.\n")
		}
		files := s.signedByKnot(origins)
		s.serve(files...)
		for i, origin := range origins {
			text, _ := os.ReadFile(files[i])
			key := regexp.MustCompile(`DNSKEY\s+257 3 13 (.*)`).FindSubmatch(text)
			anchor := s.write("anchor", fmt.Sprintf("trust-anchors { %s static-key 257 3 13 %q; };", origin, key[1]))
			const present, absent = "; fully validated", "; negative response, fully validated"
			for question, want := range map[string]string{
				"TXT a.b.c": present, "TXT x.y.wild": present, "TXT alias": present, "TXT a.old": present,
				"A a.b.c": absent, "A b.c": absent, "A no.such": absent, "A x.wild": absent, "DS sub": absent,
			} {
				args := append([]string{"@198.51.100.1", "-a", anchor, "+root=" + origin}, strings.Fields(question+"."+origin)...)
				if got := s.peer.Run("delv", args...); !strings.HasPrefix(got.Stdout, want) {
					t.Errorf("%s.%s: want %q, got\n%s%s", question, origin, want, got.Stdout, got.Stderr)
				}
			}
		}
	})
}

func TestAFailedReloadKeepsTheOldZoneServing(t *testing.T) {
	inSite(t, []string{"dig"}, func(s *site) {
		hail := s.serve("site.test=" + s.write("site.zone", zoneHead+"www A 192.0.2.1"))
		s.write("site.zone", zoneHead+"www A 192.0.2.2\nwww CNAME ns")
		hail.Signal(syscall.SIGHUP)
		hail.Stderr.Expect(`site.zone:7: error: www.site.test. has a CNAME beside other data`)
		s.await("@198.51.100.1 www.site.test", "192.0.2.1")
		s.write("site.zone", zoneHead+"www A 192.0.2.2")
		hail.Signal(syscall.SIGHUP)
		s.await("@198.51.100.1 www.site.test", "192.0.2.2")
		if result := hail.Stop(); result.Status != 0 || result.Stdout != "" {
			t.Errorf("after SIGTERM: %+v", result)
		}
	})
}
