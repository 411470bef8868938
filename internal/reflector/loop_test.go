package reflector

import (
	"fmt"
	"testing"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

// layouts are ways to join link a to link b, most of them with loops.
var layouts = map[string]func(*site) []*router{
	"one": func(s *site) []*router { return []*router{s.router("r1", everything(), s.a, s.b)} },
	"two on the same links": func(s *site) []*router {
		return []*router{s.router("r1", everything(), s.a, s.b), s.router("r2", everything(), s.a, s.b)}
	},
	"ring": func(s *site) []*router {
		return []*router{s.router("r1", everything(), s.a, s.b), s.router("r2", everything(), s.b, s.c), s.router("r3", everything(), s.c, s.a)}
	},
	"one-way ring": func(s *site) []*router {
		return []*router{s.router("r1", printers("a", "c"), s.a, s.c), s.router("r2", printers("c", "b"), s.c, s.b), s.router("r3", printers("b", "a"), s.b, s.a)}
	},
	"ring beyond the owner's link": func(s *site) []*router {
		return []*router{
			s.router("r1", everything(), s.a, s.c), s.router("r2", everything(), s.c, s.d),
			s.router("r3", everything(), s.d, s.b), s.router("r4", everything(), s.b, s.c),
		}
	},
	"mesh": func(s *site) []*router {
		return []*router{
			s.router("r1", everything(), s.a, s.b, s.c, s.d), s.router("r2", everything(), s.a, s.b, s.c, s.d), s.router("r3", everything(), s.a, s.b, s.c, s.d),
		}
	},
}

// story is a printer on link a, and a browser on link b that has found it.
type story struct {
	*site
	routers []*router
	printer *device
	service discovery.Registration
	seen    *view
}

// eachLayout tells a story on links that reorder and duplicate packets.
func eachLayout(t *testing.T, body func(*testing.T, *story)) {
	eachLayoutWith(t, simlink.Faults{Delay: time.Millisecond, Jitter: 30 * time.Millisecond, Duplication: 0.2}, body)
}

func eachLayoutWith(t *testing.T, faults simlink.Faults, body func(*testing.T, *story)) {
	for name, layout := range layouts {
		t.Run(name, func(t *testing.T) {
			run(t, func(s *site) {
				for _, l := range []*lan{s.a, s.b, s.c, s.d} {
					l.SetFaults(faults)
				}
				st := &story{site: s, printer: s.a.device("printer")}
				st.service, st.routers = st.printer.publish("Office", "ipp", "v=1"), layout(s)
				st.seen = s.b.device("laptop").browse("ipp")
				s.settle()
				st.seen.want("the printer is found", office)
				body(t, st)
				for _, r := range st.routers {
					wantNoConflicts(t, r.device)
				}
				wantNoConflicts(t, st.printer, st.seen.device)
			})
		})
	}
}

// tally counts the packet's questions and answers by their sender.
func (p packet) tally(said map[string]int) {
	for _, q := range p.Questions {
		said[fmt.Sprint(p.Source, " ", q.Name)]++
	}
	for _, record := range p.Answers {
		said[fmt.Sprint(p.Source, " ", record)]++
	}
}

func TestOneQueryCausesBoundedTraffic(t *testing.T) {
	eachLayout(t, func(t *testing.T, st *story) {
		st.seen.Close()
		st.settle()
		st.b.ask("_ipp._tcp.local", wire.TypePTR)
		pass(2 * time.Second)
		for _, l := range []*lan{st.a, st.b, st.c, st.d} {
			said := map[string]int{}
			for _, p := range l.take() {
				reflected, response := trailOf(p.Message) != "", p.Flags.Has(wire.FlagQR)
				if reflected && (l == st.a && response || l == st.b && !response) {
					t.Errorf("link %s got back %v %v", l.name, p.Questions, p.Answers)
				}
				p.tally(said)
			}
			for what, times := range said {
				if times > 1 {
					t.Errorf("link %s heard %s %d times", l.name, what, times)
				}
			}
			if l == st.b && len(said) < 6 {
				t.Errorf("the asker heard only %v", said)
			}
		}
		st.wantSilence("the query is answered", 50*time.Minute)
	})
}

func TestWithdrawnServiceDisappearsEverywhere(t *testing.T) {
	eachLayout(t, func(t *testing.T, st *story) {
		others := []*view{st.c.device("phone").browse("ipp"), st.d.device("tablet").browse("ipp"), st.a.device("desk").browse("ipp")}
		pass(5 * time.Minute)
		if st.seen.want("it is kept fresh", office); st.seen.removals > 0 {
			t.Errorf("it was removed %d times meanwhile", st.seen.removals)
		}
		st.printer.do(st.service.Stop)
		pass(1300 * time.Millisecond)
		for _, v := range append(others, st.seen) {
			v.want("the goodbye has crossed")
		}
		late := st.b.device("late").browse("ipp")
		pass(10 * time.Second)
		late.want("no copy is left to answer")
		if st.seen.want("it stays away"); st.seen.removals != 1 {
			t.Errorf("it was removed %d times", st.seen.removals)
		}
	})
}

func TestGoodbyeOvertakesTheFirstAnnouncement(t *testing.T) {
	race := func(_ *testing.T, st *story) {
		// Each hop's check takes half a second, and the goodbye comes just before, as and after each ends.
		for _, ms := range []int{100, 499, 500, 501, 520, 999, 1000, 1001, 1040, 1499, 1500, 1501, 1560, 2000} {
			wait := time.Duration(ms) * time.Millisecond
			instance := fmt.Sprint("Brief", ms, "._ipp._tcp")
			st.a.Announce("_ipp._tcp 4500 PTR "+instance, "!"+instance+" 120 SRV 0 0 1 printer", "!"+instance+` 4500 TXT ""`)
			pass(wait)
			st.a.Announce("_ipp._tcp 0 PTR "+instance, instance+" 0 SRV 0 0 1 printer", instance+` 0 TXT ""`)
			pass(4 * time.Second)
			st.seen.want(instance+" has gone", office)
		}
	}
	eachLayout(t, race)
	eachLayoutWith(t, simlink.Faults{Delay: time.Millisecond}, race) // where they coincide exactly
}

func TestSilentlyVanishedServiceIsNotKeptAlive(t *testing.T) {
	eachLayout(t, func(t *testing.T, st *story) {
		st.c.device("phone").browse("ipp")
		pass(time.Second)
		st.a.Partition(st.printer.host)
		pass(time.Second)
		st.forgetPackets()
		pass(2 * time.Minute)
		st.seen.want("its SRV record has expired")
		pass(2 * time.Hour)
		for _, l := range []*lan{st.b, st.c, st.d} {
			for _, p := range l.take() {
				for _, record := range p.Answers {
					if p.Flags.Has(wire.FlagQR) && subjectOf(&record).name.Equal(names("Office._ipp._tcp.local")[0]) {
						t.Fatalf("link %s was told %v", l.name, record)
					}
				}
			}
		}
	})
}

func TestReconfirmationReachesTheOwner(t *testing.T) { // §10.4
	eachLayout(t, func(_ *testing.T, st *story) {
		pointer := wire.PointerRecord(names("_ipp._tcp.local")[0], 0, names("Office._ipp._tcp.local")[0])
		st.seen.do(func() { st.seen.Reconfirm(discovery.AllInterfaces, pointer) })
		pass(10 * time.Second)
		st.seen.want("the owner has answered", office)
		st.a.Partition(st.printer.host)
		st.seen.do(func() { st.seen.Reconfirm(discovery.AllInterfaces, pointer) })
		pass(10 * time.Second)
		st.seen.want("nobody answers for a dead owner")
	})
}

func TestChangesFollow(t *testing.T) {
	eachLayout(t, func(t *testing.T, st *story) {
		st.printer.do(func() {
			if err := st.service.Update("\x03v=2", 0); err != nil {
				t.Error(err)
			}
		})
		st.printer.host.Port().SetAddresses("10.1.0.77/24", "2001:db8:1::77/64", "fe80::77/64")
		pass(3 * time.Second)
		const changed = "Office printer.local. [v=2] [10.1.0.77 2001:db8:1::77]"
		st.seen.want("the new data has crossed", changed)
		late := st.b.device("late").browse("ipp")
		pass(3 * time.Minute)
		late.want("the old data is nowhere", changed)
	})
}

// crash has the printer lose power, and come up at once on a link with a new address and new data.
// It browses too, so that it asks for its own records while it is probing for them.
func (st *story) crash(l *lan, txt string) string {
	st.printer.host.Port().SetUp(false)
	st.printer.Close()
	st.printer = l.device("printer")
	st.service = st.printer.publish("Office", "ipp", txt)
	st.printer.browse("ipp")
	return fmt.Sprintf("Office printer.local. [%s] [10.%d.0.%d 2001:db8:%[2]d::%[3]d]", txt, l.number, l.ports)
}

func TestOwnerRestartsWithOtherData(t *testing.T) {
	eachLayout(t, func(_ *testing.T, st *story) {
		want := st.crash(st.a, "v=2")
		pass(4 * time.Second)
		st.seen.want("the new data has crossed", want)
	})
}

func TestOwnerMovesToTheOtherLinkAndBack(t *testing.T) {
	eachLayout(t, func(t *testing.T, st *story) {
		home := st.a.device("desk").browse("ipp")
		st.settle()
		want := st.crash(st.b, "v=2")
		pass(6 * time.Second)
		home.want("it is reflected to its old link", want)
		wantNoConflicts(t, st.printer)
		want = st.crash(st.a, "v=3")
		pass(6 * time.Second)
		st.seen.want("it is reflected from there again", want)
	})
}

func TestTheSameNamesOnBothLinks(t *testing.T) {
	for name, layout := range layouts {
		for _, delay := range []time.Duration{0, 1900 * time.Millisecond, time.Hour} {
			t.Run(fmt.Sprint(name, "/", delay), func(t *testing.T) {
				run(t, func(s *site) {
					first, second := s.a.device("printer"), s.b.device("printer")
					first.publish("Office", "ipp", "on=a")
					first.publish("Lobby", "ipp")
					second.publish("Office", "ipp", "on=b")
					pass(delay)
					layout(s)
					seen := s.b.device("laptop").browse("ipp")
					pass(3 * time.Minute)
					seen.want("Lobby would lead to the wrong printer", "Office printer.local. [on=b] [10.2.0.2 2001:db8:2::2 fe80::2:2%b]")
					wantNoConflicts(t, first, second)
					seen.Close()
					s.settle()
					s.wantSilence("nobody is asking", 30*time.Minute)
					if delay == time.Hour && s.log.Count("not reflected", "name=printer.local.", "interface=b") == 0 {
						t.Errorf("the log is %s", &s.log)
					}
				})
			})
		}
	}
}

func TestANewcomerTakesAReflectedName(t *testing.T) {
	eachLayout(t, func(t *testing.T, st *story) {
		newcomer := st.b.device("printer")
		pass(3 * time.Minute)
		wantNoConflicts(t, newcomer)
		newcomer.Close()
		late := st.b.device("late").browse("ipp")
		pass(time.Minute)
		late.want("the name is vacant again", office)
	})
}

func TestAnotherReflectorTakesOver(t *testing.T) {
	for _, name := range []string{"two on the same links", "ring", "mesh"} {
		run(t, func(s *site) {
			s.a.device("printer").publish("Office", "ipp", "v=1")
			routers := layouts[name](s)
			seen := s.b.device("laptop").browse("ipp")
			s.settle()
			routers[0].reflector.Close()
			pass(3 * time.Minute)
			if seen.want(name, office); seen.removals > 0 {
				t.Errorf("%s: the goodbye of one reflector removed it", name)
			}
		})
	}
}

// repeat has a link's scripted peer send again, a little later, all that it hears over IPv4 on another link or its own.
func repeat(from, to *lan, strip bool) {
	peer := from.Peer.Address(link.IPv4)
	from.Tap(func(d link.Datagram) {
		if d.Source.Addr() == peer || d.Destination != link.IPv4.Group() {
			return
		}
		m, _ := wire.Parse(d.Data, wire.Multicast)
		if strip {
			m.RemoveEDNS()
		}
		time.AfterFunc(50*time.Millisecond, func() { to.Send(m) })
	})
}

func TestBesideAPacketRepeater(t *testing.T) {
	for name, start := range map[string]func(*site){
		"onto the source link": func(s *site) { repeat(s.a, s.a, false); repeat(s.b, s.b, false) },
		"between the links":    func(s *site) { repeat(s.a, s.b, false); repeat(s.b, s.a, false) },
		"that drops the trail": func(s *site) { repeat(s.a, s.b, true); repeat(s.b, s.a, true) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(s *site) {
				printer := s.a.device("printer")
				service := printer.publish("Office", "ipp")
				s.router("router", everything(), s.a, s.b)
				s.settle()
				start(s)
				seen := s.b.device("laptop").browse("ipp")
				pass(5 * time.Minute)
				seen.wantNames("it is found", "Office")
				printer.do(service.Stop)
				pass(2 * time.Second)
				seen.want("it has gone")
				seen.Close()
				s.settle()
				s.wantSilence("nobody is asking", 30*time.Minute)
				wantNoConflicts(t, printer)
			})
		})
	}
}

func TestARingOnLossyLinks(t *testing.T) {
	for seed := range uint64(10) {
		runSeeded(t, seed, func(s *site) {
			for _, l := range []*lan{s.a, s.b, s.c} {
				l.SetFaults(simlink.Faults{Loss: 0.2, Delay: time.Millisecond, Jitter: 30 * time.Millisecond})
			}
			printer := s.a.device("printer")
			printer.publish("Office", "ipp", "v=1")
			layouts["ring"](s)
			seen := s.b.device("laptop").browse("ipp")
			pass(time.Minute)
			seen.want("it is found", office)
			printer.Close()
			pass(3 * time.Minute)
			seen.want("it has gone, even if its goodbye was lost")
			for _, p := range s.a.take() {
				for _, record := range p.Answers {
					if trailOf(p.Message) != "" && p.Flags.Has(wire.FlagQR) && record.Name.Equal(names("printer.local")[0]) {
						t.Fatalf("%v came back", record)
					}
				}
			}
		})
	}
}

func TestQuestionsFromOtherLinksEvictNoCopies(t *testing.T) { // §10.5
	eachLayout(t, func(t *testing.T, st *story) {
		for range 4 {
			st.a.ask("_ipp._tcp.local", wire.TypePTR, officeRecords[0]) // which the owner does not answer
			pass(2 * time.Second)
		}
		pass(15 * time.Second)
		if st.seen.want("it is still there", office); st.seen.removals > 0 {
			t.Error("it was removed meanwhile")
		}
	})
}

func TestOneReflectorsRulesDoNotChain(t *testing.T) {
	run(t, func(s *site) {
		s.a.device("printer").publish("Office", "ipp", "v=1")
		s.router("router", everything(), s.a, s.b, s.c).configure(printers("a", "b"), printers("b", "c"))
		near := s.b.device("laptop").browse("ipp")
		pass(time.Hour + time.Minute)
		far := s.c.device("phone").browse("ipp")
		pass(time.Minute)
		far.want("no rule leads from a to c")
		if near.want("the phone's questions are answered where they are heard", office); near.removals > 0 {
			t.Error("it was removed meanwhile")
		}
	})
}

func TestAGoodbyeFollowsWhatAnotherReflectorBrought(t *testing.T) {
	run(t, func(s *site) {
		s.router("router", everything(), s.a, s.b, s.c).configure(printers("a", "b"), printers("b", "c"))
		s.settle()
		s.a.Announce(officeRecords[0])
		// The other reflector keeps silent after this, as it would on hearing our goodbye.
		s.b.Send(&wire.Message{
			Flags: wire.FlagQR, Answers: []wire.Record{simtest.Record(t, officeRecords[0])}, Additional: []wire.Record{newTrail(3, newTag(1)).record(1452)},
		})
		s.settle()
		s.a.Announce("_ipp._tcp 0 PTR Office._ipp._tcp")
		pass(time.Second)
		s.c.wantReflected("the goodbye goes as far as the record went", "_ipp._tcp.local. 0 IN PTR Office._ipp._tcp.local.")
	})
}
