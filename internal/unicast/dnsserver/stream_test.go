package dnsserver_test

import (
	"context"
	"fmt"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
)

var askKeepalive = local(dns.EDNS0TCPKEEPALIVE, "")

// advertised asks for the timeout, and returns -1 if none is given.
func advertised(conn *dnstest.Client) time.Duration {
	reply := conn.Ask(dnstest.Query("test.", dns.TypeA, askKeepalive))
	if option := dnstest.Option[*dns.EDNS0_TCP_KEEPALIVE](reply); option != nil {
		return time.Duration(option.Timeout) * 100 * time.Millisecond
	}
	return -1
}

func wantTime(t *testing.T, what string, got, want time.Duration) {
	t.Helper()
	if got != want {
		t.Errorf("%s: %v, want %v", what, got, want)
	}
}

func TestKeepalive(t *testing.T) { // RFC 7828
	story(t, sized, nil, func(t *testing.T, server *dnsserver.Server) {
		udp, tcp := dnstest.Dial(t, server, "udp", client), dnstest.Dial(t, server, "tcp", client)
		withValue := dnstest.Query("test.", dns.TypeA, local(dns.EDNS0TCPKEEPALIVE, "\x00\xff"))
		if reply := tcp.Ask(withValue); reply.Rcode != dns.RcodeFormatError || reply.IsEdns0() == nil {
			t.Errorf("a timeout from the client:\n%v", reply)
		}
		if reply := udp.Ask(withValue); len(reply.Answer) != 1 || advertised(udp) != -1 {
			t.Errorf("the option is not ignored over UDP:\n%v", reply)
		}
		wantTime(t, "advertised", advertised(tcp), 30*time.Second)
		time.Sleep(30*time.Second - time.Millisecond)
		tcp.Ask(dnstest.Query("test.", dns.TypeA))
		wantTime(t, "the promise holds for later queries", tcp.UntilClosed(time.Hour), 30*time.Second)
	})
}

func TestWithoutKeepaliveTheIdleTimeoutHolds(t *testing.T) {
	story(t, sized, func(c *dnsserver.Config) { c.Keepalive = false }, func(t *testing.T, server *dnsserver.Server) {
		wantTime(t, "a silent client", dnstest.Dial(t, server, "tcp", client).UntilClosed(time.Hour), 10*time.Second)
		tcp := dnstest.Dial(t, server, "tcp", client)
		wantTime(t, "advertised", advertised(tcp), -1)
		wantTime(t, "closed after", tcp.UntilClosed(time.Hour), 10*time.Second)
	})
}

func TestTheTimeoutShrinksTowardTheConnectionLimit(t *testing.T) {
	story(t, sized, func(c *dnsserver.Config) { c.MaxConnections = 6 }, func(t *testing.T, server *dnsserver.Server) {
		var conns []*dnstest.Client
		for i, seconds := range []int{30, 30, 30, 20, 10, 0} {
			conns = append(conns, dnstest.Dial(t, server, "tcp", client))
			wantTime(t, fmt.Sprint("connection ", i+1), advertised(conns[i]), time.Duration(seconds)*time.Second)
		}
		wantTime(t, "one too many is refused", dnstest.Dial(t, server, "tcp", "192.0.2.9").UntilClosed(time.Hour), 0)
		wantTime(t, "zero ends a connection", conns[5].UntilClosed(time.Hour), 100*time.Millisecond)
		wantTime(t, "an earlier promise is kept", conns[0].UntilClosed(time.Hour), 30*time.Second-100*time.Millisecond)
		synctest.Wait()
		wantTime(t, "with room again", advertised(dnstest.Dial(t, server, "tcp", client)), 30*time.Second)
		if total := server.Counters.OverConnections.Total(); total != 1 {
			t.Errorf("counted %d", total)
		}
	})
}

func TestOneAddressCannotTakeEveryConnection(t *testing.T) {
	story(t, sized, nil, func(t *testing.T, server *dnsserver.Server) {
		for range 100 {
			advertised(dnstest.Dial(t, server, "tcp", client))
		}
		wantTime(t, "refused after", dnstest.Dial(t, server, "tcp", "::ffff:"+client).UntilClosed(time.Hour), 0)
		wantTime(t, "another client", advertised(dnstest.Dial(t, server, "tcp", "192.0.2.2")), 30*time.Second)
	})
}

func TestPipelinedQueriesAreAnsweredHoweverTheyAreCut(t *testing.T) { // RFC 7766 §6.2.1.1, §8
	story(t, sized, nil, func(t *testing.T, server *dnsserver.Server) {
		var stream []byte
		for id := range uint16(200) {
			query := dnstest.Query("999.test.", dns.TypeA, local(100, string(make([]byte, int(id/199)*60000))))
			query.Id = id
			stream = append(stream, dnstest.Frame(dnstest.Pack(t, query))...)
		}
		for _, size := range []int{7, 1000, len(stream)} {
			tcp := dnstest.Dial(t, server, "tcp", client)
			go func() {
				for piece := range slices.Chunk(stream, size) {
					_, _ = tcp.Write(piece) // the replies show it
				}
			}()
			for id := range uint16(200) {
				if reply := tcp.Receive(); reply.Id != id || len(reply.Answer) != 1 {
					t.Fatalf("in pieces of %d, reply %d is %v", size, id, reply.MsgHdr)
				}
			}
		}
	})
}

func TestSlowClientsAreCutOff(t *testing.T) {
	story(t, sized, nil, func(t *testing.T, server *dnsserver.Server) {
		frame := dnstest.Frame(dnstest.Pack(t, dnstest.Query("test.", dns.TypeA)))
		trickle := dnstest.Dial(t, server, "tcp", client)
		for _, c := range frame[:3] {
			_, _ = trickle.Write([]byte{c})
			time.Sleep(1500 * time.Millisecond)
		}
		wantTime(t, "a trickle ends 5 s from its start", trickle.UntilClosed(time.Hour), 500*time.Millisecond)

		deaf := dnstest.Dial(t, server, "tcp", client)
		_, _ = deaf.Write(frame)
		time.Sleep(5*time.Second + time.Millisecond)
		if text, _ := io.ReadAll(deaf); len(text) > 0 || server.Counters.SlowConnections.Total() != 2 {
			t.Errorf("a client that does not read got %d bytes", len(text))
		}
	})
}

// slow takes a minute over TXT queries.
func slow(x *dnsserver.Exchange) {
	if x.Question().Type != 16 {
		sized(x)
		return
	}
	x.Later(func(ctx context.Context, x *dnsserver.Exchange) {
		select {
		case <-ctx.Done():
		case <-time.After(time.Minute):
			sized(x)
		}
	})
}

func TestASlowAnswerHoldsUpNoOther(t *testing.T) {
	story(t, slow, nil, func(t *testing.T, server *dnsserver.Server) {
		for _, network := range []string{"udp", "tcp"} {
			conn := dnstest.Dial(t, server, network, client)
			conn.Send(dnstest.Pack(t, dnstest.Query("Slow.", dns.TypeTXT, cookie("0102030405060708"))))
			if reply := conn.Ask(dnstest.Query("fast.", dns.TypeA)); reply.Answer[0].Header().Name != "fast." {
				t.Errorf("%s: first came\n%v", network, reply)
			}
			time.Sleep(time.Minute) // well past the idle timeout
			if reply := conn.Receive(); reply.Answer[0].Header().Name != "Slow." || dnstest.Option[*dns.EDNS0_COOKIE](reply) == nil {
				t.Errorf("%s: then came\n%v", network, reply)
			}
			if network == "tcp" {
				wantTime(t, "idle from the last reply", conn.UntilClosed(time.Hour), 10*time.Second)
			}
		}
	})
}

func TestSlowAnswersAreBoundedAndEndWithTheirConnection(t *testing.T) {
	story(t, slow, func(c *dnsserver.Config) { c.MaxPending = 150 }, func(t *testing.T, server *dnsserver.Server) {
		query := dnstest.Query("slow.", dns.TypeTXT)
		for _, room := range []int{100, 50} {
			tcp := dnstest.Dial(t, server, "tcp", client)
			for range room {
				tcp.Send(dnstest.Pack(t, query))
			}
			if reply := tcp.Ask(query); reply.Rcode != dns.RcodeServerFailure {
				t.Errorf("past %d:\n%v", room, reply)
			}
			tcp.Close()
		}
		time.Sleep(6 * time.Second)
		if server.Pending() != 0 || server.Counters.OverPending.Total() != 2 {
			t.Errorf("%d still under way, %d refused", server.Pending(), server.Counters.OverPending.Total())
		}
	})
}

func TestTLSRepliesArePaddedOnRequest(t *testing.T) { // RFC 7858, RFC 8467 §4.1
	story(t, sized, nil, func(t *testing.T, server *dnsserver.Server) {
		conn := dnstest.NewClient(t, dnstest.ConnectTLS(t, server, client), "tcp")
		for name, want := range map[string]int{"1.": 468, "500.": 936} {
			if conn.Ask(dnstest.Query(name, dns.TypeA, &dns.EDNS0_PADDING{})); len(conn.Packet) != want {
				t.Errorf("%s: %d bytes, want %d", name, len(conn.Packet), want)
			}
		}
		wantTime(t, "keepalive", advertised(conn), 30*time.Second)
		wantTime(t, "closed after", conn.UntilClosed(time.Hour), 30*time.Second)
	})
}
