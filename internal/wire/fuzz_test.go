package wire_test

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"

	"github.com/hail/hail/internal/wire"
)

// FuzzMessage checks that whatever is read from a packet, sound or not, can be
// written again and then reads the same.
func FuzzMessage(f *testing.F) {
	for _, dialect := range []wire.Dialect{wire.Unicast, wire.Multicast} {
		packet, _ := fuzzAnnouncement().Append(nil, dialect)
		f.Add(packet, dialect == wire.Multicast, uint16(100))
		f.Add(packet[:len(packet)-3], dialect == wire.Multicast, uint16(512))
	}
	f.Add([]byte("\x00\x00\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x01a\xc0\x0c\x00\x01\x00\x01"), true, uint16(0))

	var reused wire.Parser
	f.Fuzz(func(t *testing.T, packet []byte, multicast bool, limit uint16) {
		dialect := wire.Unicast
		if multicast {
			dialect = wire.Multicast
		}
		original := bytes.Clone(packet)
		m, err := wire.Parse(packet, dialect)
		if !bytes.Equal(packet, original) {
			t.Fatal("parsing changed the packet")
		}
		if m == nil {
			if len(packet) >= wire.HeaderSize || err == nil {
				t.Fatalf("no message from %d bytes, with error %v", len(packet), err)
			}
			return
		}
		if again, _ := reused.Parse(packet, dialect); !identicalMessages(m, again) {
			t.Fatalf("a used parser read\n%v\nand a new one\n%v", again, m)
		}
		for _, r := range m.Records() {
			checkRecordViews(t, *r)
		}
		checkRewriting(t, m, dialect)
		checkTruncation(t, m, dialect, max(int(limit), wire.HeaderSize))
	})
}

func fuzzAnnouncement() *wire.Message {
	instance, host := wire.MustParseName(`Lab 2\.1._ipp._tcp.local`), wire.MustParseName("Printer.local")
	unique := func(name wire.Name, kind wire.Type, data wire.Data) wire.Record {
		return wire.Record{Name: name, Type: kind, Class: wire.ClassIN, TTL: 120, CacheFlush: true, Data: data}
	}
	return &wire.Message{
		Flags:     wire.FlagQR | wire.FlagAA,
		Questions: []wire.Question{{Name: instance.Parent(), Type: wire.TypePTR, Class: wire.ClassIN, UnicastResponse: true}},
		Answers: []wire.Record{
			wire.PointerRecord(instance.Parent(), 4500, instance),
			unique(instance, wire.TypeSRV, wire.SRV{Port: 631, Target: host}.Data()),
			unique(instance, wire.TypeTXT, "\x08rp=queue\x05color"),
		},
		Authority: []wire.Record{unique(host.Parent(), wire.TypeSOA, wire.SOA{Primary: host, Mailbox: host, Serial: 1}.Data())},
		Additional: []wire.Record{
			wire.AddressRecord(host, 120, netip.MustParseAddr("2001:db8::1")),
			unique(host, wire.TypeNSEC, wire.NSECData(host, wire.NewTypeBitmap(wire.TypeAAAA, wire.TypeCAA))),
			wire.EDNS{UDPSize: 1440, Options: wire.Options("").With(wire.OptionCookie, "12345678")}.Record(),
		},
	}
}

func identicalMessages(a, b *wire.Message) bool {
	return a.ID == b.ID && a.Flags == b.Flags && slices.Equal(a.Questions, b.Questions) &&
		slices.Equal(a.Answers, b.Answers) && slices.Equal(a.Authority, b.Authority) && slices.Equal(a.Additional, b.Additional)
}

// checkRecordViews checks that each decoded form of the data encodes to that data.
func checkRecordViews(t *testing.T, r wire.Record) {
	t.Helper()
	views := map[string]wire.Data{}
	if addr, ok := r.Addr(); ok {
		views["address"] = wire.AddressRecord(r.Name, 0, addr).Data
	}
	if target, ok := r.Target(); ok {
		views["target"] = wire.NameData(target)
	}
	if srv, ok := r.SRV(); ok {
		views["SRV"] = srv.Data()
	}
	if soa, ok := r.SOA(); ok {
		views["SOA"] = soa.Data()
	}
	for view, data := range views {
		if data != r.Data {
			t.Fatalf("the %s of %v encodes as %q", view, r, data)
		}
	}
	if types, ok := r.NSECTypes(); ok {
		for kind := range types.All() {
			if !types.Has(kind) {
				t.Fatalf("%v lists %v and does not have it", r, kind)
			}
		}
	}
	if clone := r.Clone(); !r.Same(clone) || r.Identity() != clone.Identity() || r.String() != clone.String() {
		t.Fatalf("%v differs from its clone", r)
	}
}

func checkRewriting(t *testing.T, m *wire.Message, dialect wire.Dialect) {
	t.Helper()
	packet, fits := m.Append(nil, dialect)
	if !fits {
		return
	}
	again, err := wire.Parse(packet, dialect)
	if err != nil || !identicalMessages(m, again) {
		t.Fatalf("wrote\n%v\nand read\n%v\nwith error %v", m, again, err)
	}
}

// checkTruncation checks that a record which does not fit leaves no trace for later ones to point into.
func checkTruncation(t *testing.T, m *wire.Message, dialect wire.Dialect, limit int) {
	t.Helper()
	var b wire.Builder
	var kept []wire.Record
	b.Start(nil, dialect, limit)
	for _, r := range m.Records() {
		if b.Record(wire.Answer, *r) {
			kept = append(kept, *r)
		}
	}
	packet := b.Finish(0, 0)
	again, err := wire.Parse(packet, dialect)
	if err != nil || len(packet) > limit || !slices.Equal(again.Answers, kept) {
		t.Fatalf("%d bytes under a limit of %d read as\n%v\nwith error %v; want\n%v", len(packet), limit, again, err, kept)
	}
}
