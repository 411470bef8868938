package reflector

import (
	"fmt"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

func TestAFloodedLinkHarmsNoOther(t *testing.T) {
	run(t, func(s *site) {
		const room = 100_000
		s.a.device("printer").publish("Office", "ipp", "v=1")
		r := s.router("router", printers("[ac]", "b"), s.a, s.b, s.c)
		r.do(func() { r.reflector.Configure(Settings{Rules: []Rule{printers("[ac]", "b")}, Bytes: room}) })
		s.settle()
		for i := range 2000 {
			s.a.Announce(fmt.Sprintf("_ipp._tcp 4500 PTR junk%d._ipp._tcp", i))
		}
		s.c.device("other").publish("Lobby", "ipp")
		seen := s.b.device("laptop").browse("ipp")
		pass(5 * time.Minute)
		seen.wantNames("what was crossing still does, and the other link has its own room", "Lobby", "Office")
		r.do(func() {
			if a := r.reflector.sides[0]; a.bytes > room || a.bytes < room*9/10 {
				t.Errorf("link a is charged %d bytes", a.bytes)
			}
		})
		if r.stats().Overflows == 0 || s.log.Count("WARN", "limit=reflector_bytes", "interface=a") == 0 {
			t.Errorf("%+v, and the log is %s", r.stats(), &s.log)
		}
	})
}

func TestRepeatsAreNotPassedOn(t *testing.T) { // §6
	run(t, func(s *site) {
		r := s.router("router", printers("a", "b"), s.a, s.b)
		s.a.Announce(officeRecords...)
		s.settle()
		before := r.stats()
		for range 100 {
			s.a.Announce(officeRecords[0])
			s.b.ask("_ipp._tcp.local", wire.TypePTR)
			pass(50 * time.Millisecond)
		}
		if after := r.stats(); after.Records-before.Records != 6 || after.Questions-before.Questions != 6 {
			t.Errorf("in five seconds %+v became %+v", before, after)
		}
	})
}

func TestWaitingAskersAreBounded(t *testing.T) {
	run(t, func(s *site) {
		r := s.router("router", printers("a", "b"), s.a, s.b)
		s.settle()
		query := wire.Message{Flags: wire.FlagTC, Questions: []wire.Question{{Name: names("_ipp._tcp.local")[0], Type: wire.TypePTR, Class: wire.ClassIN}}}
		data, _ := query.Append(nil, wire.Multicast)
		for i := range 200 {
			for _, port := range []uint16{link.Port, 1000, 1001} {
				s.b.Peer.Inject(link.Datagram{Source: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 2, 0, byte(10 + i)}), port), Destination: link.IPv4.Group(), Data: data})
			}
		}
		pass(10 * time.Millisecond)
		r.do(func() {
			if b := r.reflector.sides[1]; len(b.truncated) != maxTruncated || b.lookupCount != maxLookups {
				t.Errorf("%d truncated queries and %d lookups are waiting", len(b.truncated), b.lookupCount)
			}
		})
		wantEmpty(r)
	})
}

// FuzzPackets gives a reflector any packets on either link. Nothing forbidden may cross, and all must be forgotten in the end.
func FuzzPackets(f *testing.F) {
	response := wire.Message{Flags: wire.FlagQR}
	for _, line := range append([]string{"!printer 120 AAAA fe80::1", "!printer 120 NSEC printer A", "_http._tcp 9 PTR x._http._tcp"}, officeRecords...) {
		response.Answers = append(response.Answers, simtest.Record(f, line))
	}
	query := wire.Message{Flags: wire.FlagTC, Questions: []wire.Question{{Name: response.Answers[3].Name, Type: wire.TypeANY, Class: wire.ClassIN}}, Answers: response.Answers}
	first, _ := response.Append(nil, wire.Multicast)
	asked, _ := query.Append(nil, wire.Multicast)
	response.Answers[4].TTL, response.Additional = 0, []wire.Record{newTrail(3, newTag(1)).record(1452)}
	second, _ := response.Append(nil, wire.Multicast)
	f.Add(first, asked, second, uint16(600))
	f.Add(second, first, first, uint16(100))
	f.Fuzz(func(t *testing.T, first, other, second []byte, gap uint16) {
		synctest.Test(t, func(t *testing.T) {
			s := newSite(t, 1)
			r := s.router("router", printers("a", "b"), s.a, s.b)
			s.settle()
			for i, data := range [][]byte{first, other, second} {
				[]*lan{s.a, s.b}[i%2].SendRaw(data)
				pass(time.Duration(gap) * time.Millisecond)
			}
			wantEmpty(r)
			for _, p := range s.b.take() {
				for _, record := range p.Answers {
					addr, isAddress := record.Addr()
					allowed := isAddress && addr.IsGlobalUnicast() || record.Type == wire.TypeNSEC || subjectOf(&record).serviceType.Equal(names("_ipp._tcp.local")[0])
					if p.Source.Addr().String() == "10.2.0.2" && trailOf(p.Message) != "" && !allowed {
						t.Errorf("%v crossed", record)
					}
				}
			}
		})
	})
}

func TestAThousandServicesComeAndGo(t *testing.T) {
	run(t, func(s *site) {
		const count = 1000
		r := s.router("router", printers("a", "b"), s.a, s.b)
		seen, printer := s.b.device("laptop").browse("ipp"), s.a.device("printer")
		for i := range count {
			printer.publish(fmt.Sprint("Printer ", i), "ipp", "rp=queue")
		}
		pass(5 * time.Second)
		if stats := r.stats(); len(seen.seen()) != count || stats.Overflows > 0 || stats.Bytes > count*3<<10 {
			t.Errorf("%d services crossed, with %+v", len(seen.seen()), stats)
		}
		r.reflector.Close()
		if pass(2 * time.Second); len(seen.seen()) > 0 {
			t.Errorf("%d services are left after the goodbyes", len(seen.seen()))
		}
	})
}
