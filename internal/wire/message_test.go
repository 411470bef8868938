package wire_test

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/wire"
)

var (
	printerType = wire.MustParseName("_ipp._tcp.local")
	printer     = wire.MustParseName(`Lab\0322\.1._ipp._tcp.local`)
	printerHost = wire.MustParseName("Printer.local")
	goodRecord  = wire.AddressRecord(printerHost, 120, netip.MustParseAddr("198.51.100.7"))
)

func announcement() *wire.Message {
	unique := func(name wire.Name, t wire.Type, data wire.Data) wire.Record {
		return wire.Record{Name: name, Type: t, Class: wire.ClassIN, TTL: 120, CacheFlush: true, Data: data}
	}
	return &wire.Message{
		ID: 7, Flags: wire.FlagQR | wire.FlagAA,
		Questions: []wire.Question{{Name: printerType, Type: wire.TypePTR, Class: wire.ClassIN, UnicastResponse: true}},
		Answers:   []wire.Record{wire.PointerRecord(printerType, 4500, printer), unique(printer, wire.TypeTXT, "\x03a=b")},
		Authority: []wire.Record{goodRecord, unique(printer, 65280, "\xc0\x0c")},
		Additional: []wire.Record{
			unique(printer, wire.TypeSRV, wire.SRV{Port: 631, Target: printerHost}.Data()),
			unique(printerHost, wire.TypeNSEC, wire.NSECData(printerHost, wire.NewTypeBitmap(wire.TypeA, wire.TypeAAAA))),
		},
	}
}

func encode(t testing.TB, m *wire.Message, dialect wire.Dialect) []byte {
	t.Helper()
	packet, ok := m.Append(nil, dialect)
	if !ok {
		t.Fatal("the message does not fit")
	}
	return packet
}

func allRecords(m *wire.Message) []wire.Record {
	return slices.Concat(m.Answers, m.Authority, m.Additional)
}

func TestMessagesSurviveMiekgDNS(t *testing.T) {
	want := announcement()
	var theirs dns.Msg
	if err := theirs.Unpack(encode(t, want, wire.Multicast)); err != nil {
		t.Fatal(err)
	}
	if srv := theirs.Extra[0].(*dns.SRV); srv.Target != "Printer.local." || srv.Hdr.Class != 0x8001 || theirs.Question[0].Qclass != 0x8001 {
		t.Errorf("they read %v", &theirs)
	}
	theirs.Compress = true
	packet, err := theirs.Pack()
	if err != nil {
		t.Fatal(err)
	}
	got, err := wire.Parse(packet, wire.Multicast)
	if err != nil || got.ID != want.ID || got.Flags != want.Flags || !slices.Equal(got.Questions, want.Questions) ||
		!slices.Equal(allRecords(got), allRecords(want)) {
		t.Errorf("read back %+v, %v", got, err)
	}
}

func TestOnlyMulticastCompressesSRVAndNSECData(t *testing.T) { // RFC 6762 §18.14
	for dialect, want := range map[wire.Dialect]int{wire.Multicast: 1, wire.Unicast: 3} {
		packet := encode(t, announcement(), dialect)
		if got := bytes.Count(packet, []byte("\x07Printer")); got != want {
			t.Errorf("dialect %d spells the host %d times, want %d", dialect, got, want)
		}
		if got := bytes.Count(packet, []byte("_ipp")); got != 1 {
			t.Errorf("dialect %d spells the type %d times", dialect, got)
		}
		if m, err := wire.Parse(packet, dialect); err != nil || !slices.EqualFunc(allRecords(m), allRecords(announcement()), wire.Record.Same) {
			t.Errorf("dialect %d reads back %+v, %v", dialect, m, err)
		}
	}
}

func TestCompressionKeepsLetterCase(t *testing.T) {
	want := []wire.Record{goodRecord, goodRecord}
	want[1].Name = wire.MustParseName("pRINTER.LOCAL")
	if m, _ := wire.Parse(encode(t, &wire.Message{Answers: want}, wire.Multicast), wire.Multicast); !slices.Equal(m.Answers, want) {
		t.Errorf("got %v", m.Answers)
	}
}

func TestOPTClassIsAllSixteenBits(t *testing.T) { // RFC 6762 §10.2
	opt := wire.Record{Type: wire.TypeOPT, Class: 0x9000}
	if m, _ := wire.Parse(encode(t, &wire.Message{Additional: []wire.Record{opt}}, wire.Multicast), wire.Multicast); m.Additional[0] != opt {
		t.Errorf("got %+v", m.Additional[0])
	}
}

func TestNothingPointsAtARecordThatDidNotFit(t *testing.T) { // RFC 6762 §17
	var b wire.Builder
	b.Start(nil, wire.Multicast, 100)
	if b.Record(wire.Answer, wire.Record{Name: printerHost, Type: wire.TypeNULL, Data: wire.Data(strings.Repeat("x", 100))}) {
		t.Fatal("the limit was passed")
	}
	b.Record(wire.Answer, wire.PointerRecord(printerType, 1, printerHost))
	m, err := wire.Parse(b.Finish(0, 0), wire.Multicast)
	if err != nil || len(m.Answers) != 1 {
		t.Fatalf("got %+v, %v", m, err)
	}
	if target, _ := m.Answers[0].Target(); target != printerHost {
		t.Errorf("the target is %v", target)
	}
}

func TestOneBadRecordCostsNoOther(t *testing.T) { // RFC 6762 §6.1
	raw := func(name string, t wire.Type, data string) string {
		return name + string([]byte{0, byte(t), 0, 1, 0, 0, 0, 9, 0, byte(len(data))}) + data
	}
	good := raw("\x07Printer\x05local\x00", wire.TypeA, "\xc6\x33\x64\x07")
	self := string([]byte{0xc0, byte(wire.HeaderSize + len(good))})
	for name, tc := range map[string]struct {
		record string
		want   error
		kept   int
	}{
		"short address":       {raw("\x00", wire.TypeA, "123"), wire.ErrBadData, 2},
		"short SRV":           {raw("\x00", wire.TypeSRV, "123"), wire.ErrBadData, 2},
		"bytes after a PTR":   {raw("\x00", wire.TypePTR, "\x00x"), wire.ErrBadData, 2},
		"PTR overruns":        {raw("\x00", wire.TypePTR, "\x09ab"), wire.ErrCutShort, 2},
		"NSEC points outside": {raw("\x00", wire.TypeNSEC, "\xff\xff\x00\x01\x40"), wire.ErrBadPointer, 2},
		"NSEC window empty":   {raw("\x00", wire.TypeNSEC, "\x00\x00\x00\x00\x01\x40"), wire.ErrBadData, 2},
		"owner loops":         {raw(self, wire.TypeA, "1234"), wire.ErrBadPointer, 2},
		"owner grows forever": {raw("\x03abc"+self, wire.TypeA, "1234"), wire.ErrLongName, 2},
		"owner in the header": {raw("\xc0\x02", wire.TypeA, "1234"), wire.ErrBadPointer, 2},
		"owner too long":      {raw(strings.Repeat("\x01a", 130)+"\x00", wire.TypeA, "1234"), wire.ErrLongName, 2},
		"TXT overruns":        {raw("\x00", wire.TypeTXT, "\x09ab"), nil, 3},
		"reserved label":      {raw("\x41a\x00", wire.TypeA, "1234"), wire.ErrBadLabelType, 1},
		"length overruns":     {raw("\x00", wire.TypeNULL, strings.Repeat("x", 200))[:20], wire.ErrCutShort, 1},
	} {
		m, err := wire.Parse([]byte("\x00\x00\x84\x00\x00\x00\x00\x03\x00\x00\x00\x00"+good+tc.record+good), wire.Multicast)
		if !errors.Is(err, tc.want) || len(m.Answers) != tc.kept || !m.Answers[0].Same(goodRecord) || !m.Answers[tc.kept-1].Same(goodRecord) {
			t.Errorf("%s: kept %v with %v; want %d with %v", name, m.Answers, err, tc.kept, tc.want)
		}
	}
}

func TestEveryCutOfAPacketIsAFault(t *testing.T) {
	packet := encode(t, announcement(), wire.Multicast)
	for size := range packet {
		if m, err := wire.Parse(packet[:size], wire.Multicast); err == nil || (m == nil) != (size < wire.HeaderSize) {
			t.Errorf("%d bytes give %v, %v", size, m, err)
		}
	}
}

func TestNamesInDataFoldButOtherBytesDoNot(t *testing.T) {
	srv := func(port uint16, host string) wire.Record {
		return wire.Record{Type: wire.TypeSRV, Data: wire.SRV{Port: port, Target: wire.MustParseName(host)}.Data()}
	}
	for _, tc := range []struct {
		a, b wire.Record
		same bool
	}{
		{srv(1, "A.local"), srv(1, "a.LOCAL"), true},
		{srv('A', "a.local"), srv('a', "a.local"), false},
		{wire.Record{Type: wire.TypeTXT, Data: "\x01A"}, wire.Record{Type: wire.TypeTXT, Data: "\x01a"}, false},
	} {
		if tc.a.Same(tc.b) != tc.same || (tc.a.Identity() == tc.b.Identity()) != tc.same {
			t.Errorf("%v and %v: want same to be %v", tc.a, tc.b, tc.same)
		}
	}
}

func TestTypeBitmap(t *testing.T) {
	want := []wire.Type{wire.TypeA, wire.TypeSRV, wire.TypeCAA, 65535}
	types, ok := wire.Record{Type: wire.TypeNSEC, Data: wire.NSECData(printer, wire.NewTypeBitmap(65535, 257, 1, 33, 1))}.NSECTypes()
	if got := slices.Collect(types.All()); !ok || !slices.Equal(got, want) || !types.Has(wire.TypeCAA) || types.Has(wire.TypeTXT) || types.Has(200) {
		t.Errorf("got %v", got)
	}
}

func TestAWarmParserAndBuilderDoNotAllocate(t *testing.T) {
	packet, out := encode(t, announcement(), wire.Multicast), make([]byte, 0, 1500)
	var p wire.Parser
	var b wire.Builder
	allocations := testing.AllocsPerRun(100, func() {
		m, _ := p.Parse(packet, wire.Multicast)
		b.Start(out, wire.Multicast, cap(out))
		for section, record := range m.Records() {
			b.Record(section, *record)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations for a packet", allocations)
	}
}
