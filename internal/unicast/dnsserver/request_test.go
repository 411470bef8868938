package dnsserver_test

import (
	"bytes"
	"encoding/base64"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

const client = "192.0.2.1"

var key = &tsig.Key{Name: wire.MustParseName("key"), Algorithm: tsig.SHA256, Secret: []byte("a secret for tests")}

// sized answers N.test with N bytes of data, and any other name with one.
func sized(x *dnsserver.Exchange) {
	label, _ := x.Question().Name.Cut()
	size, _ := strconv.Atoi(label)
	data := wire.Data(strings.Repeat("x", min(max(size, 1), wire.MaxMessage)))
	if !x.Add(wire.Answer, wire.Record{Name: x.Question().Name, Type: wire.TypeNULL, Class: wire.ClassIN, Data: data}) {
		x.Truncate()
	}
}

// story runs a test in synthetic time.
func story(t *testing.T, handler dnsserver.HandlerFunc, change func(*dnsserver.Config), body func(*testing.T, *dnsserver.Server)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		config := dnsserver.DefaultConfig()
		if config.Keys = tsig.NewKeyring(key); change != nil {
			change(&config)
		}
		server := dnsserver.New(handler, config, slog.New(slog.DiscardHandler))
		t.Cleanup(server.Close)
		body(t, server)
	})
}

func local(code uint16, value string) dns.EDNS0 {
	return &dns.EDNS0_LOCAL{Code: code, Data: []byte(value)}
}

func TestOddRequests(t *testing.T) { // RFC 8906 §8, RFC 6891 §6.1.1
	const noError, formErr = dns.RcodeSuccess, dns.RcodeFormatError
	cases := map[string]struct {
		change func(*dns.Msg)
		bytes  func([]byte) []byte
		rcode  int
	}{
		"plain":            {rcode: noError},
		"every flag":       {change: func(m *dns.Msg) { m.Zero, m.AuthenticatedData, m.Truncated, m.Authoritative = true, true, true, true }},
		"unknown option":   {change: func(m *dns.Msg) { m.IsEdns0().Option = []dns.EDNS0{local(100, "x")} }},
		"unknown flag":     {change: func(m *dns.Msg) { m.IsEdns0().SetZ(0x40); m.IsEdns0().SetDo() }},
		"size of zero":     {change: func(m *dns.Msg) { m.IsEdns0().SetUDPSize(0) }},
		"version 1":        {change: func(m *dns.Msg) { m.IsEdns0().SetVersion(1); m.IsEdns0().SetDo() }, rcode: dns.RcodeBadVers},
		"unknown opcode":   {change: func(m *dns.Msg) { m.Opcode, m.Question = 15, nil }, rcode: dns.RcodeNotImplemented},
		"no question":      {change: func(m *dns.Msg) { m.Question = nil }, rcode: formErr},
		"two questions":    {change: func(m *dns.Msg) { m.Question = append(m.Question, m.Question[0]) }, rcode: formErr},
		"two OPTs":         {change: func(m *dns.Msg) { m.SetEdns0(512, false) }, rcode: formErr},
		"OPT with a name":  {change: func(m *dns.Msg) { m.IsEdns0().Hdr.Name = "a." }, rcode: formErr},
		"short cookie":     {change: func(m *dns.Msg) { m.IsEdns0().Option = []dns.EDNS0{local(10, "123456789")} }, rcode: formErr},
		"trailing byte":    {bytes: func(p []byte) []byte { return append(p, 0) }, rcode: formErr},
		"option cut short": {bytes: func(p []byte) []byte { return append(p[:len(p)-1], 3, 0, 9, 0) }, rcode: formErr},
	}
	story(t, sized, nil, func(t *testing.T, server *dnsserver.Server) {
		for _, network := range []string{"udp", "tcp"} {
			conn := dnstest.Dial(t, server, network, client)
			for name, c := range cases {
				query := dnstest.Query("Test.", dns.TypeA, nil)
				if c.change != nil {
					c.change(query)
				}
				packet := dnstest.Pack(t, query)
				if c.bytes != nil {
					packet = c.bytes(packet)
				}
				conn.Send(packet)
				reply := conn.Receive()
				opt := reply.IsEdns0()
				if reply.MsgHdr != (dns.MsgHdr{Id: query.Id, Response: true, Opcode: query.Opcode, Rcode: c.rcode}) ||
					(len(reply.Answer) == 1) != (c.rcode == noError) || len(reply.Extra) != 1 ||
					opt.Version() != 0 || opt.Z() != 0 || opt.Do() != query.IsEdns0().Do() || len(opt.Option) > 0 {
					t.Errorf("%s over %s:\n%v", name, network, reply)
				}
			}
		}
	})
}

func TestRepliesAndFragmentsAreNotAnswered(t *testing.T) {
	story(t, sized, nil, func(t *testing.T, server *dnsserver.Server) {
		for _, packet := range [][]byte{{1, 2, 3}, dnstest.Pack(t, new(dns.Msg).SetReply(dnstest.Query("test.", dns.TypeA)))} {
			udp, tcp := dnstest.Dial(t, server, "udp", client), dnstest.Dial(t, server, "tcp", client)
			tcp.Send(packet)
			udp.Send(packet)
			if took, reply := tcp.UntilClosed(time.Hour), udp.Next(); reply != nil || took > 0 {
				t.Errorf("% x: got %v, and a close after %v", packet, reply, took)
			}
		}
		ours, theirs := net.Pipe()
		server.ServePackets(dnstest.Datagrams{Conn: theirs, Peer: netip.MustParseAddrPort(client + ":19")})
		chargen := dnstest.NewClient(t, ours, "udp")
		if chargen.Send([]byte("!\"#$%&'()*+,-./0123456789")); chargen.Next() != nil {
			t.Error("chargen is answered")
		}
	})
}

func TestRepliesFillTheirLimitAndNoMore(t *testing.T) {
	const overhead = 12 + len("\x041000\x04test\x00") + 4 + 12
	story(t, sized, nil, func(t *testing.T, server *dnsserver.Server) {
		udp := dnstest.Dial(t, server, "udp", client)
		for offered, limit := range map[uint16]int{0: 512, 100: 512, 1000: 1000, 4096: 1232} {
			for excess := range 2 {
				size := limit - overhead + excess
				if offered > 0 {
					size -= 11
				}
				query := dnstest.Query(strconv.Itoa(10000 + size)[1:]+".test.", dns.TypeA)
				if offered > 0 {
					query.SetEdns0(offered, false)
				}
				reply := udp.Ask(query)
				if fits := excess == 0; reply.Truncated == fits || fits != (len(udp.Packet) == limit) || len(reply.Extra) != len(query.Extra) {
					t.Errorf("offered %d, %d over: %d bytes, TC %v", offered, excess, len(udp.Packet), reply.Truncated)
				}
			}
		}
		tcp := dnstest.Dial(t, server, "tcp", client)
		if reply := tcp.Ask(dnstest.Query("65000.test.", dns.TypeA)); len(reply.Answer) != 1 {
			t.Errorf("a long reply over TCP: %v", reply.MsgHdr)
		}
		if reply := tcp.Ask(dnstest.Query("65535.test.", dns.TypeA)); reply.Rcode != dns.RcodeServerFailure || reply.Truncated {
			t.Errorf("too long even for TCP: %v", reply.MsgHdr)
		}
	})
}

func cookie(hex string) dns.EDNS0 { return &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: hex} }

func TestCookies(t *testing.T) {
	const clientPart = "2464c4abcf10c957"
	var secret dnsserver.CookieSecret
	if err := secret.UnmarshalText([]byte("e5e973e5a6b2a43f48e7dc849e37bfcf")); err != nil {
		t.Fatal(err)
	}
	config := dnsserver.DefaultConfig()
	config.CookieSecrets, config.RequireCookie = []dnsserver.CookieSecret{secret}, func(netip.Addr) bool { return true }
	story(t, sized, func(c *dnsserver.Config) { *c = config }, func(t *testing.T, server *dnsserver.Server) {
		time.Sleep(time.Until(time.Unix(1559731985, 0)))
		udp := dnstest.Dial(t, server, "udp", "198.51.100.100")
		want := func(why string, conn *dnstest.Client, sent string, rcode int) string {
			t.Helper()
			reply := conn.Ask(dnstest.Query("test.", dns.TypeA, cookie(sent)))
			if reply.Rcode != rcode || (len(reply.Answer) > 0) != (rcode == dns.RcodeSuccess) {
				t.Errorf("%s:\n%v", why, reply)
			}
			return dnstest.Option[*dns.EDNS0_COOKIE](reply).Cookie
		}
		issued := want("a first contact", udp, clientPart, dns.RcodeBadCookie)
		if issued != clientPart+"010000005cf79f111f8130c3eee29480" { // RFC 9018 appendix A.1
			t.Errorf("issued %s", issued)
		}
		want("another address", dnstest.Dial(t, server, "udp", client), issued, dns.RcodeBadCookie)
		want("TCP needs no proof", dnstest.Dial(t, server, "tcp", client), clientPart, dns.RcodeSuccess)
		if reply := udp.Ask(dnstest.Query("test.", dns.TypeA)); !reply.Truncated || reply.Rcode != dns.RcodeRefused {
			t.Errorf("without a cookie:\n%v", reply)
		}
		bare := dnstest.Query("test.", dns.TypeA, cookie(clientPart))
		if bare.Question = nil; dnstest.Option[*dns.EDNS0_COOKIE](udp.Ask(bare)).Cookie != issued || udp.Ask(bare).Rcode != dns.RcodeSuccess {
			t.Error("a query for only a cookie is not answered") // RFC 7873 §5.4
		}

		config.CookieSecrets = []dnsserver.CookieSecret{{1}, secret}
		server.Configure(config)
		time.Sleep(time.Hour)
		renewed := want("an hour old, and of the last secret", udp, issued, dns.RcodeSuccess)
		time.Sleep(time.Second)
		want("too old", udp, issued, dns.RcodeBadCookie)
		want("renewed", udp, renewed, dns.RcodeSuccess)
	})
}

func TestSignatures(t *testing.T) {
	secret := base64.StdEncoding.EncodeToString(key.Secret)
	signedOnly := func(x *dnsserver.Exchange) {
		if name, ok := x.SignedBy(); ok && name.Equal(key.Name) {
			sized(x)
		}
	}
	story(t, signedOnly, nil, func(t *testing.T, server *dnsserver.Server) {
		udp := dnstest.Dial(t, server, "udp", client)
		for why, c := range map[string]struct {
			name, algorithm, secret, question string
			skew                              int64
			want                              uint16
		}{
			"sound":             {"KEY.", dns.HmacSHA256, secret, "1.", 300, 0},
			"truncated":         {"key.", dns.HmacSHA256, secret, "450.", 0, 0},
			"unknown key":       {"other.", dns.HmacSHA256, secret, "1.", 0, dns.RcodeBadKey},
			"another algorithm": {"key.", dns.HmacSHA512, secret, "1.", 0, dns.RcodeBadKey},
			"wrong secret":      {"key.", dns.HmacSHA256, "YWJj", "1.", 0, dns.RcodeBadSig},
			"stale":             {"key.", dns.HmacSHA256, secret, "1.", -301, dns.RcodeBadTime},
		} {
			query := dnstest.Query(c.question, dns.TypeA).SetTsig(c.name, c.algorithm, 300, time.Now().Unix()+c.skew)
			packet, mac, _ := dns.TsigGenerate(query, c.secret, "", false)
			udp.Send(packet)
			reply := udp.Receive()
			signature := reply.IsTsig()
			if signature.Error != c.want || (reply.Rcode == dns.RcodeNotAuth) != (c.want != 0) || (len(reply.Answer) > 0) != (why == "sound") ||
				(signature.MAC == "") != (c.want == dns.RcodeBadKey || c.want == dns.RcodeBadSig) || reply.Truncated != (why == "truncated") {
				t.Errorf("%s:\n%v", why, reply)
			}
			if err := dns.TsigVerify(udp.Packet, secret, mac, false); c.want == 0 && err != nil {
				t.Errorf("%s: %v", why, err)
			}
		}
		misplaced := dnstest.Query("1.", dns.TypeA).SetTsig("key.", dns.HmacSHA256, 300, 1).SetEdns0(512, false)
		if reply := udp.Ask(misplaced); reply.Rcode != dns.RcodeFormatError {
			t.Errorf("a TSIG that is not last:\n%v", reply)
		}
	})
}

func TestRateLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		config := dnsserver.DefaultConfig()
		config.RateLimit.PerSecond, config.RateLimit.Exempt = 5, netip.MustParsePrefix("192.0.2.200/32").Contains
		server := dnsserver.New(dnsserver.HandlerFunc(sized), config, slog.New(slog.NewTextHandler(&log, nil)))
		defer server.Close()
		// burst returns how many of ten queries were answered, and how many truncated.
		burst := func(network, from, name string, options ...dns.EDNS0) (counts [2]int) {
			conn := dnstest.Dial(t, server, network, from)
			for range 10 {
				conn.Send(dnstest.Pack(t, dnstest.Query(name, dns.TypeA, options...)))
				_ = conn.SetReadDeadline(time.Now().Add(time.Microsecond))
				packet := make([]byte, 512)
				if _, err := conn.Read(packet); err == nil && network == "udp" && packet[2]&0x02 != 0 {
					counts[1]++
				} else if err == nil {
					counts[0]++
				}
			}
			return counts
		}
		want := func(why string, got [2]int, answered, truncated int) {
			t.Helper()
			if got != [2]int{answered, truncated} {
				t.Errorf("%s: %d answered and %d truncated, want %d and %d", why, got[0], got[1], answered, truncated)
			}
		}
		want("a burst", burst("udp", client, "test."), 5, 2)
		want("a neighbour, in other letter case", burst("udp", "192.0.2.2", "TEST."), 0, 5)
		want("another network", burst("udp", "198.51.100.1", "test."), 5, 2)
		want("TCP", burst("tcp", client, "test."), 10, 0)
		want("exempt", burst("udp", "192.0.2.200", "test."), 10, 0)
		first := dnstest.Dial(t, server, "tcp", client).Ask(dnstest.Query("test.", dns.TypeA, cookie("0102030405060708")))
		want("a valid cookie", burst("udp", client, "test.", dnstest.Option[*dns.EDNS0_COOKIE](first)), 10, 0)
		time.Sleep(400 * time.Millisecond)
		want("two replies' time later", burst("udp", client, "test."), 2, 4)
		synctest.Wait()
		if lines, total := strings.Count(log.String(), "\n"), server.Counters.RateLimited.Total(); lines != 1 || total != 28 {
			t.Errorf("%d lines logged of %d limited", lines, total)
		}
	})
}

// FuzzRequest requires that any reply is a sound message within its limit, with the request's ID.
func FuzzRequest(f *testing.F) {
	signed, _, _ := dns.TsigGenerate(dnstest.Query("1.", dns.TypeA, nil).SetTsig("key.", dns.HmacSHA256, 300, 1), "YWJj", "", false)
	f.Add(signed)
	f.Add(dnstest.Pack(f, dnstest.Query("900.", dns.TypeA, cookie("0102030405060708"), local(11, ""), local(12, ""))))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if len(packet) > dnsserver.MaxDatagram {
			return
		}
		story(t, sized, nil, func(t *testing.T, server *dnsserver.Server) {
			conn := dnstest.Dial(t, server, "udp", client)
			conn.Send(packet)
			if conn.Next() != nil && (len(conn.Packet) > wire.SafeUDPSize || !slices.Equal(conn.Packet[:2], packet[:2])) {
				t.Errorf("got % x", conn.Packet)
			}
		})
	})
}
