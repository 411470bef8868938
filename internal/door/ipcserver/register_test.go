package ipcserver_test

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

const settled = 10 * time.Second

func TestRegisterService(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		s := d.shared()
		s.wantStatus(register(1, "", "_http._tcp,_a,_b", 80), ipc.OK)
		s.want("it is probing", 700*time.Millisecond)
		s.want("the defaults", settled, "65 #1 2 if0 host _http._tcp. local.")
		d.wantAnswers("empty TXT", "host._http._tcp.local", wire.TypeANY,
			"host._http._tcp.local. 120 IN SRV 0 0 80 host.local.", `host._http._tcp.local. 4500 IN TXT ""`)
		d.wantAnswers("a subtype", "_b._sub._http._tcp.local", wire.TypePTR, "_b._sub._http._tcp.local. 4500 IN PTR host._http._tcp.local.")

		s.wantStatus(onInterface(register(2, strings.Repeat("é", 40), "_ipp._tcp", 1), 2), ipc.OK)
		s.want("cut between characters", settled, "65 #2 2 if2 "+strings.Repeat("é", 31)+" _ipp._tcp. local.")
		s.wantStatus(with(register(3, "Quiet", "_ftp._tcp", 1), func(r *ipc.Request) { r.Options, r.Host = ipc.NoReply, "other.local" }), ipc.OK)
		s.want("NOREPLY", settled)
		d.wantAnswers("but published", "Quiet._ftp._tcp.local", wire.TypeSRV, "Quiet._ftp._tcp.local. 120 IN SRV 0 0 1 other.local.")

		s.wantStatus(request(ipc.OpCancel, 1), ipc.OK)
		s.wantStatus(request(ipc.OpCancel, 99), ipc.OK)
		if got := simtest.Answers(d.Sent()); !slices.Contains(got, "_http._tcp.local. 0 IN PTR host._http._tcp.local.") || len(got) != 6 {
			t.Errorf("the goodbyes are %q", got)
		}
	})
}

func TestRequestsThatAreRefused(t *testing.T) {
	service, record := register(1, "A", "_x._tcp", 1), addressRecord(1, 0, "a.local", 1)
	mapping := func(protocol ipc.Protocol, port uint16) ipc.Request {
		return with(request(ipc.OpPortMapping, 1), func(r *ipc.Request) { r.Protocol, r.Port = protocol, port })
	}
	withDaemon(t, func(d *testDaemon) {
		s := d.shared()
		for want, requests := range map[ipc.Code][]ipc.Request{
			ipc.BadParam: {
				register(1, "A", "x._tcp", 1), register(1, "A", "_x", 1), register(1, "A", "_x._sctp", 1), register(1, "A", "_x._tcp.local", 1),
				register(1, "A", "_x._tcp,", 1), register(1, "A", "_x._tcp,a.b", 1), register(1, "A", "_-x._tcp", 1),
				flagged(register(1, strings.Repeat("x", 64), "_x._tcp", 1), ipc.FlagNoAutoRename),
				with(service, func(r *ipc.Request) { r.Host = "a..b" }),
				with(service, func(r *ipc.Request) { r.RegType, r.Domain = "_sixteen-letters1._tcp", "example.com" }),
				browse(1, "nonsense"), browse(1, "_x._tcp,a,b"), onInterface(browse(1, "_x._tcp"), ipc.InterfaceUnicast), onInterface(browse(1, "_x._tcp"), ipc.InterfaceBLE),
				with(resolve("A", "_x._tcp"), func(r *ipc.Request) { r.Domain = "" }), resolve("", "_x._tcp"),
				query("a..b", wire.TypeA), query(strings.Repeat("x", 64), wire.TypeA), query(`a\300`, wire.TypeA), query("", wire.TypeA),
				with(request(ipc.OpAddressLookup, 1), func(r *ipc.Request) { r.Name, r.Protocol = "a.local", 4 }),
				with(record, func(r *ipc.Request) { r.Flags = 0 }), flagged(record, ipc.FlagShared), onInterface(record, 1<<30),
				with(record, func(r *ipc.Request) { r.Data = "abc" }), with(record, func(r *ipc.Request) { r.Type = wire.TypeANY }),
				onInterface(addressRecord(1, 0, "example.com", 1), ipc.InterfaceLocalOnly),
				edit(ipc.OpAddRecord, 0, 0, wire.TypeNULL, ""), onInterface(request(ipc.OpEnumerateDomains, 1), 1<<30),
				mapping(ipc.ProtocolTCP, 0), mapping(0, 80), mapping(ipc.ProtocolTCP|ipc.ProtocolUDP, 80), mapping(ipc.ProtocolIPv4, 80),
				with(request(ipc.OpSetDomain, 1), func(r *ipc.Request) { r.Domain = "a..b" }), request(40, 1),
			},
			ipc.Invalid: {with(service, func(r *ipc.Request) { r.Data = "\x05a" })},
			ipc.BadReference: {
				edit(ipc.OpRemoveRecord, 0, 7, 0, ""), edit(ipc.OpUpdateRecord, 0, 7, 0, ""),
				with(record, func(r *ipc.Request) { r.Op = ipc.OpReconfirm }),
			},
			ipc.Unsupported: {request(ipc.OpRelease, 1)},
			ipc.OK: {
				with(request(ipc.OpSetDomain, 1), func(r *ipc.Request) { r.Domain = "example.com" }),
				onInterface(browse(2, "_x._tcp"), 1<<30), onInterface(browse(3, "_x._tcp"), ipc.InterfaceP2P), flagged(browse(4, "_x._tcp"), 0x100000),
			},
		} {
			for _, r := range requests {
				s.wantStatus(r, want)
			}
		}
		s.want("nothing came of any", settled)
		d.start(browse(0, "_x._tcp")).wantStatus(record, ipc.BadParam) // only a shared socket takes records
	})
}

func TestServiceConflicts(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		held := d.start(register(0, "Lab", "_ipp._tcp", 1))
		held.want("first", settled, "65 #0 2 if0 Lab _ipp._tcp. local.")
		d.start(register(0, "Lab", "_ipp._tcp", 2)).want("two local services", settled, "65 #0 2 if0 Lab (2) _ipp._tcp. local.")
		d.start(flagged(register(0, "Lab", "_ipp._tcp", 3), ipc.FlagNoAutoRename)).want("with NoAutoRename", settled, "65 #0 2 if0 NameConflict Lab _ipp._tcp. local.")
		twin := d.start(register(0, "Lab", "_ipp._tcp", 1))
		twin.want("identical data", settled, "65 #0 2 if0 Lab _ipp._tcp. local.")
		twin.conn.Close()

		for range 2 {
			d.Announce("!Lab._ipp._tcp 120 SRV 0 0 9 rival")
			simtest.Pass(300 * time.Millisecond)
		}
		held.want("the old name is withdrawn first", settled, "65 #0 0 if0 Lab _ipp._tcp. local.", "65 #0 2 if0 Lab (3) _ipp._tcp. local.")
	})
}

func TestPlaceholder(t *testing.T) { // RFC 6763 §8
	withDaemon(t, func(d *testDaemon) {
		s := d.start(register(0, "Lab", "_printer._tcp", 0))
		s.want("it holds the name", settled, "65 #0 2 if0 Lab _printer._tcp. local.")
		d.wantAnswers("with an SRV record alone", "Lab._printer._tcp.local", wire.TypeANY, "Lab._printer._tcp.local. 120 IN SRV 0 0 0 host.local.")
		d.start(browse(0, "_printer._tcp")).want("browse does not see it", settled)
		d.start(resolve("Lab", "_printer._tcp")).want("nor does resolve", settled)
		s.wantStatus(edit(ipc.OpAddRecord, 0, 0, wire.TypeNULL, "x"), ipc.BadParam)
		s.wantStatus(edit(ipc.OpUpdateRecord, 0, ipc.PrimaryTXT, 0, "\x01x"), ipc.BadParam)
	})
}

func TestLocalOnly(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		private := d.start(onInterface(register(0, "Private", "_http._tcp", 80), ipc.InterfaceLocalOnly))
		private.want("confirmed at once", 0, "65 #0 2 if-1 Private _http._tcp. local.")
		d.start(onInterface(resolve("Private", "_http._tcp"), ipc.InterfaceLocalOnly)).
			want("on localhost", settled, `67 #0 0 if-1 Private._http._tcp.local. localhost. :80 "\x00"`)
		if sent := d.Sent(); len(sent) > 0 {
			t.Errorf("sent %v", sent)
		}
		d.start(browse(0, "_http._tcp")).want("seen on any interface", settled, "66 #0 2 if-1 Private _http._tcp. local.")
		d.wantAnswers("but not from the link", "_http._tcp.local", wire.TypePTR)
	})
}

func TestRecordsOfAService(t *testing.T) {
	for name, context := range map[string]byte{"on its own socket": 0, "on a shared one": 5} {
		withDaemon(t, func(d *testDaemon) {
			s := d.session()
			if context != 0 {
				s = d.shared()
			}
			s.wantStatus(register(context, "Lab", "_ipp._tcp", 1), ipc.OK)
			s.wantStatus(edit(ipc.OpAddRecord, context, 0, wire.TypeNULL, "a"), ipc.OK)
			s.wantStatus(edit(ipc.OpAddRecord, context, 1, wire.TypeHINFO, "\x01a\x01b"), ipc.OK)
			s.wantStatus(edit(ipc.OpAddRecord, context, 2, wire.TypeA, "a"), ipc.BadParam)
			s.wantStatus(with(edit(ipc.OpUpdateRecord, context, ipc.PrimaryTXT, 0, "\x01b"), func(r *ipc.Request) { r.TTL = 60 }), ipc.OK)
			s.wantStatus(edit(ipc.OpUpdateRecord, context, ipc.PrimaryTXT, 0, "\x01c"), ipc.OK)
			s.wantStatus(edit(ipc.OpUpdateRecord, context, ipc.PrimaryTXT, 0, "\x09c"), ipc.BadParam)
			s.wantStatus(edit(ipc.OpUpdateRecord, context, 0, 0, "b"), ipc.OK)
			s.wantStatus(edit(ipc.OpRemoveRecord, context, 1, 0, ""), ipc.OK)
			s.wantStatus(edit(ipc.OpRemoveRecord, context, 1, 0, ""), ipc.BadReference)
			simtest.Pass(settled)
			d.wantAnswers(name, "Lab._ipp._tcp.local", wire.TypeANY,
				"Lab._ipp._tcp.local. 120 IN SRV 0 0 1 host.local.", `Lab._ipp._tcp.local. 4500 IN NULL \# 1 62`, `Lab._ipp._tcp.local. 60 IN TXT "c"`)
			s.conn.Close()
			simtest.Pass(settled)
			d.wantAnswers("closing the socket withdraws them", "Lab._ipp._tcp.local", wire.TypeANY)
		})
	}
}

func TestRecordsOfASocket(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		s := d.shared()
		s.wantStatus(with(addressRecord(1, 0, "known.local", 1), func(r *ipc.Request) { r.Flags = ipc.FlagKnownUnique }), ipc.OK)
		s.want("no probe, and no Add", 0, "69 #1 0 if0")
		s.wantStatus(addressRecord(2, 1, "box.local", 1), ipc.OK)
		s.wantStatus(addressRecord(3, 2, "box.local", 2), ipc.OK)
		s.want("one socket's records form a set", settled, "69 #2 1 if0", "69 #3 0 if0")

		other := d.shared()
		other.wantStatus(addressRecord(1, 0, "box.local", 3), ipc.OK)
		other.want("another's conflict", 0, "69 #1 0 if0 NameConflict")
		other.wantStatus(edit(ipc.OpRemoveRecord, 0, 0, 0, ""), ipc.BadReference)

		s.wantStatus(browse(4, "_x._tcp"), ipc.OK)
		s.wantStatus(edit(ipc.OpUpdateRecord, 4, 1, 0, "\xc0\x00\x02\x09"), ipc.OK) // version 765 sends its latest context
		s.wantStatus(request(ipc.OpCancel, 3), ipc.OK)
		simtest.Pass(settled)
		d.wantAnswers("cancel leaves a record", "box.local", wire.TypeA, "box.local. 4500 IN A 192.0.2.2", "box.local. 4500 IN A 192.0.2.9")
		s.wantStatus(edit(ipc.OpRemoveRecord, 0, 2, 0, ""), ipc.OK)
		simtest.Pass(settled)
		d.wantAnswers("remove does not", "box.local", wire.TypeA, "box.local. 4500 IN A 192.0.2.9")

		for range 2 {
			d.Announce("!box 120 A 192.0.2.200")
			simtest.Pass(300 * time.Millisecond)
		}
		s.want("a later conflict ends it", settled, "69 #2 0 if0 NameConflict")
	})
}

func TestAllowRemoteQueryAndForceMulticast(t *testing.T) {
	withDaemon(t, func(d *testDaemon) {
		s := d.shared()
		s.wantStatus(flagged(addressRecord(1, 0, "open.example.com", 1), ipc.FlagAllowRemoteQuery|ipc.FlagForceMulticast), ipc.OK)
		s.wantStatus(addressRecord(2, 1, "closed.local", 2), ipc.OK)
		s.wantStatus(flagged(register(3, "Open", "_x._tcp", 1), ipc.FlagAllowRemoteQuery), ipc.OK)
		simtest.Pass(settled)
		for name, want := range map[string]int{"open.example.com": 1, "closed.local": 0, "Open._x._tcp.local": 2} {
			d.Sent()
			packet, _ := (&wire.Message{Questions: []wire.Question{{Name: wire.MustParseName(name), Type: wire.TypeANY, Class: wire.ClassIN}}}).Append(nil, wire.Unicast)
			d.Peer.Inject(link.Datagram{Source: netip.MustParseAddrPort("203.0.113.9:9"), Destination: netip.MustParseAddrPort("198.18.0.2:5353"), Data: packet})
			if simtest.Pass(time.Second); len(simtest.Answers(d.Sent())) != want {
				t.Errorf("%s should give a remote asker %d records", name, want)
			}
		}
	})
}

func TestNewerRegistrationOfOneOwnerWins(t *testing.T) {
	aged := func(r ipc.Request, seconds uint32) ipc.Request {
		r.Options |= ipc.TrailingTLVs
		r.TLVs = []ipc.TLV{{Type: 200}, {Type: ipc.TLVAge, Value: string(binary.BigEndian.AppendUint32(nil, seconds))}, {Type: ipc.TLVHostKey, Value: "key!"}}
		return r
	}
	withDaemon(t, func(d *testDaemon) {
		old := d.start(aged(register(0, "Lab", "_ipp._tcp", 1), 100))
		old.want("at first", settled, "65 #0 2 if0 Lab _ipp._tcp. local.")
		d.session().wantStatus(aged(register(0, "Lab", "_ipp._tcp", 2), 200), ipc.StaleData)
		d.session().wantStatus(aged(register(0, "Lab", "_ipp._tcp", 2), 8*24*3600), ipc.BadParam)

		old.wantStatus(aged(edit(ipc.OpUpdateRecord, 0, ipc.PrimaryTXT, 0, "\x01x"), 20), ipc.OK)
		d.wantAnswers("renewing the age leaves the data", "Lab._ipp._tcp.local", wire.TypeTXT, `Lab._ipp._tcp.local. 4500 IN TXT ""`)
		d.session().wantStatus(aged(register(0, "Lab", "_ipp._tcp", 2), 50), ipc.StaleData)

		d.start(aged(register(0, "Lab", "_ipp._tcp", 3), 0)).want("the newer takes the name", settled, "65 #0 2 if0 Lab _ipp._tcp. local.")
		old.want("from the older", 0, "65 #0 2 if0 StaleData Lab _ipp._tcp. local.")
		d.start(register(0, "Plain", "_ipp._tcp", 1)).wantStatus(aged(edit(ipc.OpUpdateRecord, 0, ipc.PrimaryTXT, 0, ""), 1), ipc.BadReference)

		s := d.shared()
		s.wantStatus(aged(addressRecord(1, 0, "box.local", 1), 100), ipc.OK)
		s.wantStatus(aged(addressRecord(2, 1, "box.local", 2), 0), ipc.OK)
		s.want("records too", settled, "69 #1 0 if0 StaleData", "69 #2 0 if0")
	})
}
