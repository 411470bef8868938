package dnsserver_test

import (
	"encoding/hex"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/wire"
)

// source has one address for each name under test., and refuses the rest.
type source struct {
	dnsserver.HandlerFunc
	*dnsserver.Server
	t *testing.T

	mu       sync.Mutex
	active   []*dnsserver.Subscription
	disputed []string
}

func address(name string, last byte) wire.Record {
	return wire.AddressRecord(wire.MustParseName(name), 60, netip.AddrFrom4([4]byte{192, 0, 2, last}))
}

func (s *source) Subscribe(sub *dnsserver.Subscription) (func(), wire.RCode) {
	if !sub.Question.Name.Within(wire.MustParseName("test")) {
		return nil, wire.RCodeNotAuth
	}
	sub.Add(address(sub.Question.Name.String(), 1))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.active = append(s.active, sub)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		at := slices.Index(s.active, sub)
		s.active = slices.Delete(s.active, at, at+1) // which panics if it is stopped twice
	}, wire.RCodeNoError
}

func (s *source) Reconfirm(from netip.AddrPort, r wire.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.disputed = append(s.disputed, fmt.Sprint(from.Addr(), " ", r))
}

func (s *source) wantActive(want int) []*dnsserver.Subscription {
	s.t.Helper()
	synctest.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.active) != want || s.Subscriptions() != want {
		s.t.Fatalf("the source has %d subscriptions and the server %d, want %d", len(s.active), s.Subscriptions(), want)
	}
	return slices.Clone(s.active)
}

func (s *source) dial() *dnstest.Subscriber {
	return dnstest.NewSubscriber(s.t, dnstest.ConnectTLS(s.t, s.Server, client))
}

func pushStory(t *testing.T, change func(*dnsserver.PushConfig), body func(*testing.T, *source)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		config, s := dnsserver.DefaultConfig(), &source{HandlerFunc: sized, t: t}
		if change != nil {
			change(&config.Push)
		}
		s.Server = dnsserver.New(s, config, slog.New(slog.DiscardHandler))
		t.Cleanup(func() {
			s.Close()
			s.wantActive(0)
		})
		body(t, s)
	})
}

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

var (
	keepalive = dnstest.TLV(1, unhex("ffffffff ffffffff")...)
	// first is what a subscription with ID 1 to a.test. brings.
	first = []string{"#1 NOERROR", "push + a.test. 60 A 192.0.2.1"}
)

func wantClosedAfter(t *testing.T, c *dnstest.Subscriber, want time.Duration) {
	t.Helper()
	start := time.Now()
	if got := c.Hear(24 * time.Hour); got != "closed" || time.Since(start) != want {
		t.Errorf("%s after %v, want closed after %v", got, time.Since(start), want)
	}
}

func TestTheBytesOfASubscription(t *testing.T) { // laid out by hand from RFC 8765, figures 1 to 5
	pushStory(t, nil, func(t *testing.T, s *source) {
		c := s.dial()
		want := func(text string) {
			t.Helper()
			if c.Hear(time.Second); !slices.Equal(c.Raw, unhex(text)) {
				t.Errorf("\ngot  %x\nwant %x", c.Raw, unhex(text))
			}
		}
		const counts, name = "0000 0000 0000 0000", "01 61 04 74657374 00"
		c.Send(unhex("1234 3000" + counts + "0040 000c" + name + "00ff 0001"))
		want("1234 b000" + counts)
		want("0000 3000" + counts + "0041 0016" + name + "0001 0001 0000003c 0004 c0000201")

		sub, old := s.wantActive(1)[0], address("a.test", 1)
		srv := wire.Record{Name: old.Name, Type: wire.TypeSRV, Class: wire.ClassIN, TTL: 1 << 31, CacheFlush: true,
			Data: wire.SRV{Port: 631, Target: old.Name}.Data()}
		sub.Tell(dso.Change{Op: dso.Remove, Record: old}, dso.Change{Op: dso.RemoveAll, Record: srv}, dso.Change{Record: srv})
		want("0000 3000" + counts + "0041 0036" + name + "0001 0001 ffffffff 0004 c0000201" +
			"c010 0021 0001 fffffffe 0000" + "c010 0021 0001 7fffffff 0008 0000 0000 0277 c010")

		c.Send(unhex("0000 3000" + counts + "0043 0014" + name + "0021 0001 0000 0000 0277 c010"))
		c.Send(unhex("0000 3000" + counts + "0042 0002 1234"))
		s.wantActive(0)
		if !slices.Equal(s.disputed, []string{client + " a.test. 0 IN SRV 0 0 631 a.test."}) {
			t.Errorf("disputed: %q", s.disputed)
		}
		sub.Add(old)
		c.Send(unhex("0000 3000" + counts + "0042 0002 9999")) // which is ignored
		c.Want("silence")
		c.Subscribe(0x1234, "a.test. ANY", "#4660 NOERROR", first[1])
	})
}

func TestRequestsThatFailLeaveTheSessionOpen(t *testing.T) {
	pushStory(t, nil, func(t *testing.T, s *source) {
		c := s.dial()
		c.Subscribe(1, "a.test. A", first...)
		withRecord := dnstest.Stateful(2, keepalive)
		withRecord[7] = 1
		const formErr = "#2 FORMERR retry 5m0s"
		for _, step := range []struct {
			request []byte
			want    string
		}{
			{dnstest.Stateful(2, dnstest.SubscribeTLV(t, "a.example. A")), "#2 NOTAUTH retry 5m0s"},
			{dnstest.Stateful(2, dnstest.SubscribeTLV(t, "a.test. AXFR")), formErr},
			{dnstest.Stateful(2, dnstest.TLV(0x40, 0, 0, 1, 0, 1, 0)), formErr},
			{dnstest.Stateful(2, dnstest.TLV(0x40, 0xc0, 16, 0, 1, 0, 1)), formErr},
			{dnstest.Stateful(2, dnstest.TLV(1, 0)), formErr},
			{dnstest.Stateful(2, keepalive[:7]), formErr},
			{dnstest.Stateful(2), formErr},
			{withRecord, formErr},
			{dnstest.Stateful(2, dnstest.TLV(0xf901)), "#2 DSOTYPENI"},
			{dnstest.Stateful(2, dnstest.TLV(1, make([]byte, 8)...)), "#2 NOERROR keepalive 0s 1h0m0s"},
			{dnstest.Stateful(2, keepalive, dnstest.TLV(0xf901), dnstest.TLV(3)), "#2 NOERROR keepalive 15s 1h0m0s padding"},
		} {
			c.Send(step.request)
			c.Want(step.want)
		}
		if len(c.Raw) != 468 {
			t.Errorf("padded to %d bytes", len(c.Raw))
		}
		s.wantActive(1)
	})
}

func TestFatalErrorsAbortTheSession(t *testing.T) { // RFC 8490 §5.3.1
	response := dnstest.Stateful(2, keepalive)
	response[2] |= 0x80
	for name, message := range map[string][]byte{
		"the same question":       dnstest.Stateful(2, dnstest.SubscribeTLV(t, "A.Test. A")),
		"the same ID":             dnstest.Stateful(1, dnstest.SubscribeTLV(t, "b.test. A")),
		"SUBSCRIBE without an ID": dnstest.Stateful(0, dnstest.SubscribeTLV(t, "b.test. A")),
		"Keepalive without an ID": dnstest.Stateful(0, keepalive),
		"UNSUBSCRIBE with an ID":  dnstest.Stateful(2, dnstest.TLV(0x42, 0, 1)),
		"a short UNSUBSCRIBE":     dnstest.Stateful(0, dnstest.TLV(0x42, 1)),
		"RECONFIRM of ANY":        dnstest.Stateful(0, dnstest.TLV(0x43, 0, 0, 255, 0, 1)),
		"PUSH":                    dnstest.Stateful(0, dnstest.TLV(0x41)),
		"Retry Delay":             dnstest.Stateful(0, dnstest.TLV(2, 0, 0, 0, 0)),
		"an unknown notice":       dnstest.Stateful(0, dnstest.TLV(0xf901)),
		"an empty notice":         dnstest.Stateful(0),
		"a response":              response,
		"edns-tcp-keepalive":      dnstest.Pack(t, dnstest.Query("test.", dns.TypeA, askKeepalive)),
	} {
		t.Run(name, func(t *testing.T) {
			pushStory(t, nil, func(t *testing.T, s *source) {
				c := s.dial()
				c.Subscribe(1, "a.test. A", first...)
				c.Send(message)
				wantClosedAfter(t, c, 0)
				if s.wantActive(0); s.Counters.AbortedSessions.Total() != 1 {
					t.Error("not counted")
				}
			})
		})
	}
}

func TestPushNeedsTLSAndASource(t *testing.T) { // RFC 8765 §5, RFC 8490 §5.1.1
	notImplemented := func(t *testing.T, c *dnstest.Client) {
		t.Helper()
		if c.Send(dnstest.Stateful(1, keepalive)); c.Receive().Rcode != dns.RcodeNotImplemented {
			t.Errorf("got %x", c.Packet)
		}
	}
	pushStory(t, nil, func(t *testing.T, s *source) {
		notImplemented(t, dnstest.Dial(t, s.Server, "tcp", client))
		notImplemented(t, dnstest.Dial(t, s.Server, "udp", client))

		c, off := s.dial(), dnsserver.DefaultConfig()
		c.Subscribe(1, "a.test. A", first...)
		off.Push.Enabled = false
		s.Configure(off)
		c.Want("REFUSED retry 100ms")
		notImplemented(t, dnstest.NewClient(t, dnstest.ConnectTLS(t, s.Server, client), "tcp"))
		wantClosedAfter(t, c, 5*time.Second)
	})
	story(t, sized, nil, func(t *testing.T, server *dnsserver.Server) {
		notImplemented(t, dnstest.NewClient(t, dnstest.ConnectTLS(t, server, client), "tcp"))
	})
}

func TestSessionTimeouts(t *testing.T) { // RFC 8490 §6.4.1, §6.5.1
	pushStory(t, nil, func(t *testing.T, s *source) {
		c := s.dial()
		c.Send(dnstest.Stateful(2, dnstest.TLV(1, unhex("00001388 00003a98")...)))
		c.Subscribe(1, "a.test. A", "#2 NOERROR keepalive 5s 15s", first[0], first[1])
		time.Sleep(29 * time.Second)
		s.wantActive(1)[0].Remove(address("a.test", 1))
		c.Want("push - a.test. A 192.0.2.1")
		wantClosedAfter(t, c, 30*time.Second) // twice the interval, from the last message either way

		c = s.dial()
		c.Subscribe(1, "a.test. A", first...) // and no Keepalive, as with Apple's client
		wantClosedAfter(t, c, 2*time.Hour)

		c = s.dial()
		c.Send(dnstest.Stateful(2, keepalive))
		c.Subscribe(1, "a.test. A", "#2 NOERROR keepalive 15s 1h0m0s", first[0], first[1])
		time.Sleep(time.Hour)
		s.wantActive(1)[0].End(wire.RCodeNotAuth)
		c.Want("#1 NOTAUTH retry 5m0s")
		s.wantActive(0)
		time.Sleep(29 * time.Second)
		query := dnstest.Query("test.", dns.TypeA)
		query.Id = 3
		c.Send(dnstest.Pack(t, query))
		c.Want("#3 ordinary")
		time.Sleep(20 * time.Second)
		c.Send(dnstest.Stateful(2, keepalive))
		c.Want("#2 NOERROR keepalive 15s 1h0m0s")
		wantClosedAfter(t, c, 10*time.Second) // a query is activity, and a Keepalive is not
	})
}

func TestAServerThatClosesSpreadsItsClientsReturns(t *testing.T) { // RFC 8490 §6.6.1.1
	pushStory(t, nil, func(t *testing.T, s *source) {
		a, b := s.dial(), s.dial()
		a.Subscribe(1, "a.test. A", first...)
		b.Subscribe(1, "a.test. A", first...)
		go s.Close()
		got := []string{a.Hear(time.Second), b.Hear(time.Second)}
		if slices.Sort(got); !slices.Equal(got, []string{"NOERROR retry 100ms", "NOERROR retry 101ms"}) {
			t.Errorf("got %q", got)
		}
		a.Send(dnstest.Stateful(2, keepalive))
		a.Send(dnstest.Pack(t, dnstest.Query("test.", dns.TypeA)))
		wantClosedAfter(t, a, time.Second) // with no answer to either
	})
}

func TestSubscriptionsAreBounded(t *testing.T) {
	pushStory(t, func(c *dnsserver.PushConfig) { c.MaxSubscriptions, c.MaxSubscriptionsPerSession = 3, 2 }, func(t *testing.T, s *source) {
		a, b := s.dial(), s.dial()
		a.Subscribe(1, "a.test. TXT", "#1 NOERROR")
		a.Subscribe(2, "b.test. TXT", "#2 NOERROR")
		a.Subscribe(3, "c.test. TXT", "#3 SERVFAIL retry 1m0s")
		b.Subscribe(1, "a.test. TXT", "#1 NOERROR")
		b.Subscribe(2, "b.test. TXT", "#2 SERVFAIL retry 1m0s")
		a.Close()
		s.wantActive(1)
		b.Subscribe(2, "b.test. TXT", "#2 NOERROR")
		if got := s.Counters.OverSubscriptions.Total(); got != 2 {
			t.Errorf("counted %d", got)
		}
	})
}

func texts(count, size int) (changes []dso.Change) {
	for i := range count {
		data := wire.Data(fmt.Sprintf("%0*d", size, i))
		changes = append(changes, dso.Change{Record: wire.Record{Name: wire.MustParseName("a.test"), Type: 65280, Class: wire.ClassIN, Data: data}})
	}
	return changes
}

func TestLongChangesAreSplitOrEndTheSubscription(t *testing.T) { // RFC 8765 §6.3.1
	pushStory(t, nil, func(t *testing.T, s *source) {
		c := s.dial()
		c.Subscribe(1, "a.test. ANY", first...)
		sub := s.wantActive(1)[0]
		sub.Tell(texts(1000, 100)...)
		for heard := 0; heard < 1000; {
			count := strings.Count(c.Hear(time.Second), "+")
			if heard += count; count == 0 || len(c.Raw) > 16382 || heard < 1000 && len(c.Raw) < 16382-112 {
				t.Fatalf("%d changes in %d bytes", count, len(c.Raw))
			}
		}
		const most = 16382 - 12 - 4 - 8 - 10
		sub.Tell(texts(1, most)...)
		if c.Hear(time.Second); len(c.Raw) != 16382 {
			t.Errorf("the longest has %d bytes", len(c.Raw))
		}
		sub.Tell(texts(1, most+1)...)
		c.Want("#1 SERVFAIL retry 1m0s")
		s.wantActive(0)
	})
}

func TestAClientThatFallsBehindIsSentAway(t *testing.T) {
	for _, limit := range []func(*dnsserver.PushConfig){
		func(c *dnsserver.PushConfig) { c.MaxQueue = 100_000 },
		func(c *dnsserver.PushConfig) { c.MaxQueues = 100_000 },
	} {
		pushStory(t, limit, func(t *testing.T, s *source) {
			quick, slow := s.dial(), dnstest.NewClient(t, dnstest.ConnectTLS(t, s.Server, client), "tcp")
			quick.Subscribe(1, "a.test. ANY", first...)
			slow.Send(dnstest.Stateful(1, dnstest.SubscribeTLV(t, "a.test. ANY")))
			slow.Receive()
			slow.Receive()
			subs := s.wantActive(2)
			for range 200 {
				dnsserver.Tell(slices.Values(subs), texts(1, 1000))
				if got := quick.Hear(time.Second); !strings.HasPrefix(got, "push +") {
					t.Fatalf("the other client: %s", got)
				}
				synctest.Wait()
			}
			late := dnstest.NewSubscriber(t, slow.Conn)
			late.Hear(time.Second) // what was being written
			late.Want("SERVFAIL retry 1m0s")
			wantClosedAfter(t, late, 5*time.Second)
			if s.wantActive(1); s.Counters.OverPushQueue.Total() != 1 {
				t.Error("not counted")
			}
		})
	}
}

func TestASubscriberThatDoesNotReadIsDroppedAtTheTimeout(t *testing.T) {
	pushStory(t, nil, func(t *testing.T, s *source) {
		deaf := dnstest.NewClient(t, dnstest.ConnectTLS(t, s.Server, client), "tcp")
		deaf.Send(dnstest.Stateful(1, dnstest.SubscribeTLV(t, "a.test. A")))
		s.wantActive(1)
		time.Sleep(dnsserver.DefaultConfig().IOTimeout)
		s.wantActive(0)
		if slow, aborted := s.Counters.SlowConnections.Total(), s.Counters.AbortedSessions.Total(); slow != 1 || aborted != 0 {
			t.Errorf("counted %d slow and %d aborted", slow, aborted)
		}
	})
}
