package transport_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/unicast/memnet"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

var addr = netip.MustParseAddrPort("192.0.2.1:53")

// peer is a server that the test plays by hand.
type peer struct {
	t       *testing.T
	client  *transport.Client
	server  transport.Server
	queries chan *memnet.Query
}

func bubble(t *testing.T, protocol transport.Protocol, body func(*peer)) {
	synctest.Test(t, func(t *testing.T) {
		p := &peer{t: t, server: transport.Server{Addr: addr, Protocol: protocol}, queries: make(chan *memnet.Query, 100)}
		p.client = &transport.Client{Dial: memnet.Network{addr: p.serve}.Dial}
		defer p.client.Close()
		body(p)
	})
}

func (p *peer) serve(q *memnet.Query) { p.queries <- q }

// ask starts a query, and returns a function that waits for its outcome.
func (p *peer) ask(name string) func() error {
	query := &wire.Message{Questions: []wire.Question{{Name: wire.MustParseName(name), Type: wire.TypeA, Class: wire.ClassIN}}}
	query.SetEDNS(wire.EDNS{UDPSize: wire.SafeUDPSize})
	done := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(p.t.Context(), 5*time.Second)
		defer cancel()
		reply, err := p.client.Exchange(ctx, p.server, query)
		if err == nil && (reply.RCode() != wire.RCodeNoError || !reply.Questions[0].Name.Equal(query.Questions[0].Name)) {
			p.t.Errorf("%s was given %v", name, reply.Message)
		}
		done <- err
	}()
	synctest.Wait()
	return func() error { return <-done }
}

// exchange answers one query with some options, and returns that query.
func (p *peer) exchange(options wire.Options) *memnet.Query {
	p.t.Helper()
	wait := p.ask("www.test")
	q := <-p.queries
	reply := q.Response(wire.RCodeNoError)
	reply.SetEDNS(wire.EDNS{Options: options})
	q.Reply(reply)
	p.check(wait())
	return q
}

func (p *peer) check(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func keepalive(units byte) wire.Options {
	return wire.Options("").With(wire.OptionKeepalive, wire.Data([]byte{0, units}))
}

func TestEachDatagramHasItsOwnSocketAndIDAndNoKeepalive(t *testing.T) {
	bubble(t, transport.UDP, func(p *peer) {
		ids, sockets := map[uint16]bool{}, map[*memnet.Conn]bool{}
		for range 50 {
			q := p.exchange("")
			ids[q.ID>>8], sockets[q.Conn] = true, true
			if edns, _ := q.EDNS(); edns.Options != "" {
				t.Fatalf("options %x over UDP", edns.Options)
			}
		}
		if len(ids) < 25 || len(sockets) != 50 {
			t.Errorf("%d high bytes of IDs on %d sockets", len(ids), len(sockets))
		}
	})
}

func TestForgeriesAreIgnoredUntilTheRealReply(t *testing.T) {
	forgeries := []func(*wire.Message){
		func(m *wire.Message) { m.ID++ },
		func(m *wire.Message) { m.Flags &^= wire.FlagQR },
		func(m *wire.Message) { m.Flags |= wire.OpcodeUpdate.Flags() },
		func(m *wire.Message) { m.Questions = nil },
		func(m *wire.Message) { m.Questions = append(m.Questions, m.Questions...) },
		func(m *wire.Message) { m.Questions[0].Name = wire.MustParseName("other.test") },
		func(m *wire.Message) { m.Questions[0].Type++ },
		func(m *wire.Message) { m.Questions[0].Class++ },
	}
	bubble(t, transport.UDP, func(p *peer) {
		for _, honest := range []bool{true, false} {
			wait := p.ask("www.test")
			q := <-p.queries
			q.Conn.Send([]byte("noise"))
			for _, forge := range forgeries {
				m := q.Response(wire.RCodeNXDomain)
				m.Questions = []wire.Question{q.Questions[0]}
				forge(m)
				q.Reply(m)
			}
			if honest {
				q.Reply(q.Response(wire.RCodeNoError))
				p.check(wait())
			} else if err := wait(); !errors.Is(err, transport.ErrTimeout) || !strings.Contains(err.Error(), "does not match") {
				t.Errorf("got %v", err)
			}
		}
	})
}

func TestQueriesArePipelinedAndAnsweredInAnyOrder(t *testing.T) {
	bubble(t, transport.TCP, func(p *peer) {
		waitA, waitB := p.ask("a.test"), p.ask("b.test")
		a, b := <-p.queries, <-p.queries
		if edns, _ := a.EDNS(); a.Conn != b.Conn || edns.Options != "\x00\x0b\x00\x00" {
			t.Errorf("shared: %v, options: %x", a.Conn == b.Conn, edns.Options)
		}
		b.Reply(b.Response(wire.RCodeNoError))
		p.check(waitB())
		time.Sleep(4 * time.Second) // a connection that waits for a reply is not idle
		a.Reply(a.Response(wire.RCodeNoError))
		p.check(waitA())
	})
}

func TestTheClientClosesFirst(t *testing.T) { // RFC 7828 §3.2.2
	for options, want := range map[wire.Options]time.Duration{
		keepalive(250): 24 * time.Second, keepalive(4): 300 * time.Millisecond, keepalive(0): 0, "": time.Second,
	} {
		bubble(t, transport.TCP, func(p *peer) {
			first := p.exchange(keepalive(100))
			time.Sleep(8 * time.Second)
			if p.exchange(options).Conn != first.Conn {
				t.Error("the connection was not reused")
			}
			idleSince := time.Now()
			if <-first.Conn.Closed; time.Since(idleSince) != want {
				t.Errorf("options %x: closed after %v, want %v", options, time.Since(idleSince), want)
			}
		})
	}
}

func TestAQueryThatCrossesTheServersCloseIsSentAgain(t *testing.T) {
	bubble(t, transport.TCP, func(p *peer) {
		p.exchange(keepalive(100))
		wait := p.ask("b.test")
		(<-p.queries).Conn.Close()
		again := <-p.queries
		again.Conn.Close() // this one never worked, so it is the server's fault
		if err := wait(); err == nil || err.Error() != "the server closed the connection" {
			t.Errorf("got %v", err)
		}
	})
}

func TestASilentConnectionIsNotUsedAgain(t *testing.T) {
	bubble(t, transport.TCP, func(p *peer) {
		p.exchange(keepalive(250))
		if err := p.ask("b.test")(); !errors.Is(err, transport.ErrTimeout) {
			t.Errorf("got %v", err)
		}
		if silent := <-p.queries; p.exchange("").Conn == silent.Conn {
			t.Error("it was used again")
		}
	})
}

func TestTLSChecksTheNameAndPads(t *testing.T) {
	bubble(t, transport.TLS, func(p *peer) {
		public, private, _ := ed25519.GenerateKey(nil)
		template := &x509.Certificate{DNSNames: []string{"dns.test"}, NotAfter: time.Now().Add(time.Hour)}
		der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
		p.check(err)
		certificate, err := x509.ParseCertificate(der)
		p.check(err)
		p.client.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
		p.client.TLS.RootCAs.AddCert(certificate)
		var servers sync.WaitGroup
		defer servers.Wait()
		p.client.Dial = func(context.Context, string, netip.AddrPort) (net.Conn, error) {
			client, server := net.Pipe()
			config := &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}
			servers.Go(func() { memnet.Server(p.serve).Serve(tls.Server(server, config), true) })
			return client, nil
		}

		p.server.Name = "dns.test"
		if q := p.exchange(""); len(q.Packet) != 128 {
			t.Errorf("the query has %d bytes", len(q.Packet))
		}
		for _, p.server.Name = range []string{"other.test", ""} {
			if err := p.ask("www.test")(); err == nil || len(p.queries) > 0 {
				t.Errorf("as %q: %v", p.server.Name, err)
			}
		}
	})
}

func TestServersAreReadAsWritten(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1": "192.0.2.1:53", "TCP://[::1]": "tcp://[::1]:53", "fe80::1%eth0": "[fe80::1%eth0]:53",
		"udp://192.0.2.1:5300": "192.0.2.1:5300", "tls://::1#dns.test": "tls://[::1]:853#dns.test",
		"dns.test": "", "https://192.0.2.1": "", "192.0.2.1#dns.test": "", "192.0.2.1:0": "",
	} {
		if server, err := transport.ParseServer(text); (err != nil) != (want == "") || err == nil && server.String() != want {
			t.Errorf("%q gives %v, %v", text, server, err)
		}
	}
}

func FuzzParseServer(f *testing.F) {
	f.Add("tls://[::1]:1#a")
	f.Fuzz(func(t *testing.T, text string) {
		if server, err := transport.ParseServer(text); err == nil && !server.Addr.IsValid() {
			t.Errorf("%q gives %v", text, server)
		}
	})
}
