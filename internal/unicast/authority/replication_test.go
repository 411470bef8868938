package authority_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/authority"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/dnsserver/dnstest"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

const primaryAddress, secondaryAddress = "192.0.2.1", "192.0.2.2"

func peerAt(address string, k *tsig.Key) []authority.Peer {
	return []authority.Peer{{Address: netip.MustParseAddrPort(address + ":53"), Key: k}}
}

func secondaryOf(k *tsig.Key) authority.Config {
	return configOf(authority.ZoneConfig{Source: zonefile.Source{Origin: new(wire.MustParseName("z"))}, Primaries: peerAt(primaryAddress, k)})
}

// link starts a rig whose every peer is one server, reachable unless the returned switch is set.
func (r *rig) link(from string, to *dnsserver.Server) (down *atomic.Bool) {
	down = new(atomic.Bool)
	r.Dial = func(_ context.Context, network string, _ authority.Peer) (net.Conn, error) {
		if down.Load() {
			return nil, errors.New("unreachable")
		}
		return dnstest.Connect(to, network, from), nil
	}
	r.Start()
	synctest.Wait()
	return down
}

func atSerial(serial int) authority.Config {
	return updatable(strings.Replace(head, "admin 1 ", fmt.Sprint("admin ", serial, " "), 1))
}

func TestTransfers(t *testing.T) {
	z := zoneOf(strings.Replace(head, "admin 1 ", "admin 5 ", 1))
	z.AllowTransfer = authority.Rules{{From: netip.MustParsePrefix("192.0.2.0/24"), Key: key}, {From: netip.MustParsePrefix("2001:db8::/32")}}
	r := newRig(t, "", configOf(z, zoneOf("closed. 1 SOA . . 1 1 1 1 1")))
	const whole, soa = "NOERROR aa | z. 300 SOA 5, z. 300 NS ns.z., ns.z. 300 A 192.0.2.53, z. 300 SOA 5", "NOERROR aa | z. 300 SOA 5"
	since := func(serial uint32) *dns.Msg { return new(dns.Msg).SetIxfr("z.", serial, ".", ".") }
	for i, c := range []struct {
		network, from string
		request       *dns.Msg
		key           *tsig.Key
		want          string
	}{
		{"tcp", client, question("z. AXFR"), key, whole},
		{"tcp", "2001:db8::1", question("z. AXFR"), nil, whole},
		{"tcp", client, question("z. AXFR"), nil, "REFUSED"},
		{"tcp", client, question("z. AXFR"), guestKey, "REFUSED"},
		{"tcp", "198.51.100.1", question("z. AXFR"), key, "REFUSED"},
		{"tcp", client, question("closed. AXFR"), key, "REFUSED"},
		{"tcp", client, question("ns.z. AXFR"), key, "NOTAUTH"},
		{"udp", client, question("z. AXFR"), key, "NOTIMP"},
		{"tcp", client, since(4), nil, "REFUSED"},
		{"tcp", client, since(4), key, whole},
		{"tcp", client, since(5), key, soa},
		{"udp", client, since(4), key, soa},
		{"tcp", client, question("z. IXFR"), key, "FORMERR"},
	} {
		if got := summary(r.send(c.network, c.from, c.request, c.key).Receive()); got != c.want {
			t.Errorf("case %d: got %s, want %s", i, got, c.want)
		}
	}
}

func TestATransferIsOneVersionAndTransfersAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := updatable(head + "$GENERATE 1-1000 h$ TXT ${0,200}")
		config.MaxTransfers = 1
		r := newRig(t, t.TempDir(), config)
		conn := r.send("tcp", client, question("z. AXFR"), key)
		records := conn.Receive().Answer
		r.update("delete-name h999 A; delete-name h998 A", "NOERROR")
		if got := summary(r.send("tcp", client, question("z. AXFR"), key).Receive()); got != "SERVFAIL" {
			t.Errorf("a second transfer: %.50s", got)
		}
		for m := conn.Next(); m != nil; m = conn.Next() {
			records = append(records, m.Answer...)
		}
		if len(records) != 1004 || records[1003].String() != records[0].String() {
			t.Errorf("%d records, ending in %v", len(records), records[len(records)-1])
		}
	})
}

func TestASecondaryFollowsTheSOATimers(t *testing.T) { // RFC 1034 §4.3.5
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		primary, secondary := newRig(t, t.TempDir(), atSerial(1<<31-1)), newRig(t, dir, secondaryOf(key))
		secondary.wantSerial(0)
		down := secondary.link(secondaryAddress, primary.server)
		secondary.wantSerial(1<<31 - 1)

		primary.configure(updatable(strings.Replace(head, "admin 1 ", "admin 4000000000 ", 1)))
		sleep(time.Hour - time.Second)
		secondary.wantSerial(1<<31 - 1)
		sleep(time.Second)
		secondary.want("z. SOA", "NOERROR aa | z. 300 SOA 4000000000")

		down.Store(true)
		primary.configure(atSerial(7)) // which comes after, by RFC 1982
		sleep(time.Hour)
		down.Store(false)
		sleep(10 * time.Minute)
		secondary.wantSerial(7)

		down.Store(true)
		sleep(12 * time.Hour)
		secondary.stop()
		secondary = newRig(t, dir, secondaryOf(key))
		secondary.wantSerial(7)
		primary.server.Close()
		secondary.link(secondaryAddress, primary.server)
		sleep(12*time.Hour - time.Second)
		secondary.wantSerial(7)
		sleep(time.Second)
		secondary.wantSerial(0)
		secondary.stop()
		newRig(t, dir, secondaryOf(key)).wantSerial(0)
	})
}

func TestNotifyBringsASecondaryUpToDate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := updatable(head)
		config.Zones[0].Notify = peerAt(secondaryAddress, key)
		primary, secondary := newRig(t, t.TempDir(), config), newRig(t, "", secondaryOf(key))
		secondary.link(secondaryAddress, primary.server)
		primary.link(primaryAddress, secondary.server)
		sleep(time.Minute)
		primary.update("add a TXT 1", "NOERROR")
		synctest.Wait()
		secondary.wantSerial(2)
		primary.update("add b TXT 1", "NOERROR")
		primary.update("add c TXT 1", "NOERROR")
		sleep(2 * time.Second)
		secondary.wantSerial(4)

		notify := new(dns.Msg).SetNotify("z.")
		for conn, want := range map[*dnstest.Client]string{
			secondary.send("udp", primaryAddress, notify, nil):             "NOERROR aa",
			secondary.send("udp", client, notify, key):                     "NOERROR aa",
			secondary.send("udp", client, notify, guestKey):                "REFUSED",
			primary.send("udp", secondaryAddress, notify, key):             "REFUSED",
			secondary.send("udp", client, updateOf(t, "add d TXT 1"), key): "REFUSED",
		} {
			if got := summary(conn.Receive()); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	})
}

func TestNotifyGoesOnlyToConfiguredPeersAndGivesUp(t *testing.T) { // RFC 1996 §3.6
	synctest.Test(t, func(t *testing.T) {
		z := zoneOf(head + "@ NS other\nother A 192.0.2.99")
		z.Notify = peerAt(secondaryAddress, nil)
		r, start := newRig(t, "", configOf(z)), time.Now()
		var tries []string
		r.Dial = func(_ context.Context, network string, peer authority.Peer) (net.Conn, error) {
			tries = append(tries, fmt.Sprint(time.Since(start), " ", network, " ", peer.Address))
			silent, _ := net.Pipe()
			return silent, nil
		}
		r.Start()
		sleep(24 * time.Hour)
		var want []string
		for _, at := range []string{"0s", "2s", "6s", "14s", "30s", "1m2s"} {
			want = append(want, at+" udp 192.0.2.2:53")
		}
		if r.wantLogged("NOTIFY failed"); !slices.Equal(tries, want) {
			t.Errorf("got %q", tries)
		}
	})
}

func TestABadTransferChangesNothing(t *testing.T) {
	origin := wire.MustParseName("z")
	record := func(t wire.Type, data wire.Data) wire.Record {
		return wire.Record{Name: origin, Type: t, Class: wire.ClassIN, TTL: 300, Data: data}
	}
	soa := func(serial wire.Serial) wire.Record {
		return record(wire.TypeSOA, wire.SOA{Serial: serial, Refresh: 10, Retry: 10, Expire: 9999}.Data())
	}
	text := record(wire.TypeTXT, "\x01x")
	for cause, bad := range map[string][]wire.Record{
		"timeout":                   {soa(2), text},
		"must start with the SOA":   {text, soa(2)},
		"a second SOA":              {soa(2), soa(3), soa(2)},
		"CNAME beside other data":   {soa(2), record(wire.TypeCNAME, "\x00"), soa(2)},
		"does not fit":              {soa(2), record(wire.TypeRRSIG, "x"), soa(2)},
		"passes the limit of 3":     {soa(2), text, text, text, soa(2)},
		"serial 1, not a later one": {soa(1), text, soa(1)},
	} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			primary := dnsserver.New(dnsserver.HandlerFunc(func(x *dnsserver.Exchange) {
				records := []wire.Record{soa(1), soa(1)}
				if time.Since(start) > 0 {
					records = map[wire.Type][]wire.Record{wire.TypeSOA: {soa(2)}, wire.TypeAXFR: bad}[x.Question().Type]
				}
				for _, r := range records {
					x.Add(wire.Answer, r)
				}
				x.Flags |= wire.FlagAA
			}), dnsserver.Config{IdleTimeout: time.Hour, IOTimeout: time.Hour, MaxConnections: 9, MaxConnectionsPerAddress: 9}, slog.New(slog.DiscardHandler))
			defer primary.Close()
			config := secondaryOf(nil)
			config.Limits.Records = 3
			r := newRig(t, "", config)
			r.link(secondaryAddress, primary)
			sleep(25 * time.Second)
			r.wantLogged(cause)
			r.want("z. TXT", "NOERROR aa |  | z. 0 SOA 1")
		})
	}
}

func TestAZoneThatFailsToReloadKeepsServing(t *testing.T) {
	other := func(serial string) authority.ZoneConfig {
		return authority.ZoneConfig{Source: zonefile.Source{File: "g", Text: "other. 1 SOA . . " + serial + " 1 1 1 1"}}
	}
	r := newRig(t, "", configOf(zoneOf(head), other("1"), authority.ZoneConfig{Source: zonefile.Source{File: "h", Text: "dropped. 1 SOA . . 1 1 1 1 1"}}))
	err := r.Configure(configOf(zoneOf(head+"new A 192.0.2.1\nbad A"), other("2"), other("3")))
	if want := "f:7: error: A record: the address is missing\nthe zone other. is given twice"; err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
	r.want("new.z. A", "NXDOMAIN aa |  | z. 60 SOA 1")
	r.want("other. SOA", "NOERROR aa | other. 1 SOA 2")
	r.want("dropped. SOA", "REFUSED")
}

func TestASecondaryPassesOverPrimariesThatFailOrCannotSign(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keyless := dnsserver.New(dnsserver.HandlerFunc(func(*dnsserver.Exchange) {}), dnsserver.DefaultConfig(), slog.New(slog.DiscardHandler))
		defer keyless.Close()
		servers := map[string]*dnsserver.Server{
			"192.0.2.11": keyless,
			"192.0.2.12": newRig(t, "", configOf(zoneOf(head))).server,
			"192.0.2.13": newRig(t, t.TempDir(), atSerial(3)).server,
		}
		config := secondaryOf(key)
		config.Zones[0].Primaries = slices.Concat(peerAt("192.0.2.11", key), peerAt("192.0.2.12", key), peerAt("192.0.2.13", key))
		r := newRig(t, "", config)
		r.Dial = func(_ context.Context, network string, peer authority.Peer) (net.Conn, error) {
			return dnstest.Connect(servers[peer.Address.Addr().String()], network, secondaryAddress), nil
		}
		r.Start()
		synctest.Wait()
		r.wantSerial(3)
		r.wantLogged("BADKEY")
		r.wantLogged(`primary=192.0.2.12:53 error="the reply is REFUSED"`)
	})
}
