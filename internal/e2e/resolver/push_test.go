package resolver_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/unicast/memnet"
	"github.com/hail/hail/internal/wire"
)

const (
	offersPush = "_dns-push-tls._tcp SRV 0 0 853 ns.test.\n"
	// soon is far less than any TTL here.
	soon = 100 * time.Millisecond
)

var pushAddress = netip.MustParseAddrPort("192.0.2.53:853")

// pushPort is the site server's port for TLS. The site's mu guards it.
type pushPort struct {
	serving  *tls.Config // nil while the port is closed
	sockets  []net.Conn
	disputed []string
}

func (s *site) Subscribe(sub *dnsserver.Subscription) (func(), wire.RCode) {
	return s.zones.Subscribe(sub)
}

func (s *site) Reconfirm(_ netip.AddrPort, r wire.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.disputed = append(s.disputed, r.String())
}

func (s *site) dialPush() (net.Conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.serving == nil {
		return nil, memnet.ErrRefused
	}
	client, server := net.Pipe()
	s.sockets = append(s.sockets, server)
	s.server.ServeConn(server, netip.MustParseAddrPort("198.18.0.1:4001"), s.serving)
	return client, nil
}

// servePush cuts the port's connections, gives it other settings, and returns the old ones.
func (s *site) servePush(serving *tls.Config) (old *tls.Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, socket := range s.sockets {
		socket.Close()
	}
	old, s.serving, s.sockets = s.serving, serving, nil
	return old
}

// certify opens the port with a certificate for a name, and returns the setting that trusts it.
func (s *site) certify(host string) func(*discovery.UnicastSettings) {
	serving, trusting := dnstest.Certificate(s.t, host)
	s.servePush(serving)
	return func(u *discovery.UnicastSettings) { u.Resolver.TLS = trusting }
}

func (s *site) wantSubscriptions(want int) {
	s.t.Helper()
	if synctest.Wait(); s.server.Subscriptions() != want {
		s.t.Errorf("the server has %d subscriptions, want %d", s.server.Subscriptions(), want)
	}
}

func pushed(records string) map[string]string { return map[string]string{"test": offersPush + records} }

func TestABrowseIsPushedEveryChangeAndStopsAsking(t *testing.T) {
	simulate(t, pushed(""), func(s *site) {
		m := s.add("laptop", s.certify("ns.test"))
		seen := m.browse(must(discovery.ParseType("_ipp._tcp.test")))
		onSocket, _ := m.request(ipc.OpBrowse, ipc.Request{Service: ipc.Service{RegType: "_ipp._tcp", Domain: "test"}})
		seen.after(5 * time.Second)

		const printer = "_ipp._tcp PTR Lab._ipp._tcp\nLab._ipp._tcp SRV 0 0 631 printer\n"
		s.load(pushed(printer + "Lab._ipp._tcp TXT v=1\nprinter A 192.0.2.1\n"))
		seen.after(soon, "added Lab printer.test.:631 [192.0.2.1] [v=1]")
		onSocket.after(0, "2 Lab test.")
		s.wantSubscriptions(5) // the PTR once for both, SRV, TXT, A and AAAA

		s.load(pushed(printer + "Lab._ipp._tcp TXT v=2\nprinter A 192.0.2.1\n"))
		seen.after(soon, "updated Lab printer.test.:631 [192.0.2.1] [v=2]")
		s.takeAsked()
		seen.after(48 * time.Hour)
		if asked := s.takeAsked(); asked != nil || len(s.sockets) != 1 {
			t.Errorf("%d connections, and questions about %q", len(s.sockets), asked)
		}

		s.load(pushed(printer + "Lab._ipp._tcp TXT v=2\nprinter A 192.0.2.2\n"))
		seen.after(soon, "updated Lab printer.test.:631 [192.0.2.2] [v=2]")
		s.load(pushed(""))
		seen.after(soon, "removed Lab printer.test.:631 [192.0.2.2] [v=2]")
		onSocket.after(0, "0 Lab test.")
		s.wantSubscriptions(1)
	})
}

func TestASetTooLargeForAReplyIsPushed(t *testing.T) {
	simulate(t, pushed("$GENERATE 1-900 _ipp._tcp PTR "+strings.Repeat("x", 60)+"$._ipp._tcp\n"), func(s *site) {
		request := ipc.Request{Service: ipc.Service{RegType: "_ipp._tcp", Domain: "test"}}
		f, _ := s.add("laptop", s.certify("ns.test")).request(ipc.OpBrowse, request)
		var want []string
		for i := range 900 {
			want = append(want, fmt.Sprintf("2 %s%d test.", strings.Repeat("x", 60), i+1))
		}
		f.after(time.Second, want...)

		f, _ = s.add("doubter").request(ipc.OpBrowse, request) // it does not trust the certificate
		f.after(0, "0 Transient .")
	})
}

func TestLongLivedQueryAsksForPush(t *testing.T) {
	simulate(t, pushed("www A 192.0.2.1\n"), func(s *site) {
		trust := s.certify("ns.test")
		plain := s.add("plain", trust).ask(ipc.OpQuery, 0, "www.test.")
		off := s.add("off", trust, func(u *discovery.UnicastSettings) { u.Resolver.NoPush = true }).ask(ipc.OpQuery, ipc.FlagLongLivedQuery, "www.test.")
		s.wantSubscriptions(0)

		m := s.add("laptop", trust)
		record := ipc.Record{Name: "www.test.", Type: wire.TypeA, Class: wire.ClassIN}
		lasting, conn := m.request(ipc.OpQuery, ipc.Request{Flags: ipc.FlagLongLivedQuery, Record: record})
		for _, f := range []feed{plain, off, lasting} {
			f.after(0, "2 www.test. 192.0.2.1")
		}
		s.load(pushed("www A 192.0.2.2\n"))
		change := []string{"0 www.test. 192.0.2.1", "2 www.test. 192.0.2.2"}
		lasting.after(soon, change...)
		m.ask(ipc.OpQuery, 0, "www.test.").after(0, change[1]) // its cache has let go of the old one
		plain.after(0)
		off.after(0)
		plain.after(100*time.Second, change...)
		off.after(0, change...)

		record.Data = "\xc0\x00\x02\x02"
		m.request(ipc.OpReconfirm, ipc.Request{Record: record})
		if s.wantSubscriptions(1); !slices.Equal(s.disputed, []string{"www.test. 0 IN A 192.0.2.2"}) {
			t.Errorf("disputed: %q", s.disputed)
		}

		conn.Close()
		s.wantSubscriptions(0)
		time.Sleep(5 * time.Second)
		if synctest.Wait(); m.stack.UnicastStats().Push.Sessions != 0 || s.server.Counters.AbortedSessions.Total() != 0 {
			t.Error("the idle session was not closed by the client")
		}
	})
}

func TestPushFollowsAliasesAndTheSearchList(t *testing.T) {
	zones := func(records string) map[string]string {
		return map[string]string{"test": offersPush + records, "other": "www CNAME a.test.\n"}
	}
	simulate(t, zones("a A 192.0.2.1\nb A 192.0.2.2\n"), func(s *site) {
		m := s.add("laptop", s.certify("ns.test"), func(u *discovery.UnicastSettings) { u.Resolver.Search = []wire.Name{name("other")} })
		f := m.ask(ipc.OpQuery, ipc.FlagLongLivedQuery, "www")
		f.after(5*time.Second, "2 a.test. 192.0.2.1")
		s.load(zones("a CNAME b\nb A 192.0.2.2\n"))
		f.after(soon, "0 a.test. 192.0.2.1", "2 b.test. 192.0.2.2")
		s.load(zones("a CNAME b\nb A 192.0.2.3\n"))
		f.after(soon, "0 b.test. 192.0.2.2", "2 b.test. 192.0.2.3")
		s.wantSubscriptions(2)
		s.load(zones("a A 192.0.2.1\nb A 192.0.2.3\n"))
		f.after(soon, "0 b.test. 192.0.2.3", "2 a.test. 192.0.2.1")
		s.wantSubscriptions(1)
	})
}

func TestAServerThatCannotProveItsNameIsNotBelieved(t *testing.T) { // RFC 8765 §7
	for fault, trust := range map[string]func(*site) func(*discovery.UnicastSettings){
		"another name": func(s *site) func(*discovery.UnicastSettings) { return s.certify("www.test") },
		"another issuer": func(s *site) func(*discovery.UnicastSettings) {
			trust := s.certify("ns.test")
			s.certify("ns.test")
			return trust
		},
	} {
		t.Run(fault, func(t *testing.T) {
			simulate(t, pushed("www A 192.0.2.1\n"), func(s *site) {
				m := s.add("laptop", trust(s))
				f := m.ask(ipc.OpQuery, ipc.FlagLongLivedQuery, "www.test.")
				f.after(0, "2 www.test. 192.0.2.1")
				s.load(pushed("www A 192.0.2.2\n"))
				f.after(99 * time.Second)
				f.after(time.Second, "0 www.test. 192.0.2.1", "2 www.test. 192.0.2.2")
				if s.wantSubscriptions(0); m.stack.UnicastStats().Push.Failures == 0 {
					t.Error("no failure was counted")
				}
			})
		})
	}
}

func TestALostSessionFallsBackToPollingAndComesBack(t *testing.T) { // RFC 8765 §6.8
	simulate(t, pushed("www A 192.0.2.1\nwww A 192.0.2.2\n"), func(s *site) {
		m := s.add("laptop", s.certify("ns.test"))
		f := m.ask(ipc.OpQuery, ipc.FlagLongLivedQuery, "www.test.")
		f.after(time.Hour, "2 www.test. 192.0.2.1", "2 www.test. 192.0.2.2")

		serving := s.servePush(nil)
		s.load(pushed("www A 192.0.2.1\nwww A 192.0.2.3\n"))
		f.after(soon)
		s.servePush(serving)
		f.after(time.Second, "2 www.test. 192.0.2.3") // and the one that stays does not flap
		f.after(2*time.Second, "0 www.test. 192.0.2.2")

		m.host.Resume(time.Minute) // perhaps on another network, so it connects again
		f.after(time.Hour)
		if s.wantSubscriptions(1); len(s.sockets) != 2 {
			t.Errorf("%d connections, want a second", len(s.sockets))
		}

		s.servePush(nil)
		s.load(pushed("www A 192.0.2.1\n"))
		f.after(99 * time.Second) // the records have begun to age
		f.after(2*time.Second, "0 www.test. 192.0.2.3")
		f.after(time.Hour)
		s.servePush(serving)
		f.after(5 * time.Minute)
		s.wantSubscriptions(1)
	})
}

func TestAZoneThatStartsToOfferPushIsNoticed(t *testing.T) {
	simulate(t, map[string]string{"test": "www A 192.0.2.1\n"}, func(s *site) {
		f := s.add("laptop", s.certify("ns.test")).ask(ipc.OpQuery, ipc.FlagLongLivedQuery, "www.test.")
		f.after(time.Second, "2 www.test. 192.0.2.1")
		s.wantSubscriptions(0)
		// The first server is not there, so the second is taken.
		s.load(map[string]string{"test": "www A 192.0.2.1\n_dns-push-tls._tcp SRV 1 0 853 ns\n_dns-push-tls._tcp SRV 0 0 854 ns\n"})
		f.after(100 * time.Second)
		s.wantSubscriptions(1)
	})
}

func TestPushedChangesAreValidatedBeforeTheyAreReported(t *testing.T) {
	sign, anchors := zoneSigner()
	zones := func(www string) map[string]string {
		return map[string]string{"test": sign(
			"test. 100 SOA ns.other. admin.test. 1 1 1 1 100", "test. 100 NS ns.other.",
			"_dns-push-tls._tcp.test. 100 SRV 0 0 853 ns.other.", "www.test. 100 A "+www,
		), "other": ""}
	}
	simulate(t, zones("192.0.2.1"), func(s *site) {
		// The resolver's own server is a cache that never learns of a change.
		stale := &site{t: s.t}
		stale.start(zones("192.0.2.1"))
		m := s.add("laptop", s.certify("ns.other"), func(u *discovery.UnicastSettings) {
			u.Resolver.Anchors = anchors
			u.Resolver.Dial = func(ctx context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
				if addr == siteServer.Addr {
					return stale.dial(ctx, network, addr)
				}
				return s.dial(ctx, network, addr)
			}
		})
		const secure = "200012 www.test."
		f := m.ask(ipc.OpQuery, ipc.FlagLongLivedQuery|ipc.FlagValidate, "www.test.")
		f.after(5*time.Second, "2 www.test. 192.0.2.1", secure)
		s.load(zones("192.0.2.2"))
		f.after(soon, "0 www.test. 192.0.2.1", "2 www.test. 192.0.2.2", secure)

		forged := zones("192.0.2.2")
		forged["test"] = strings.Replace(forged["test"], "192.0.2.2", "203.0.113.66", 1)
		s.load(forged)
		f.after(soon, "0 www.test. 192.0.2.2", "2 www.test. 192.0.2.1", secure)
	})
}
