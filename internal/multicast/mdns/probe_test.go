package mdns_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

func TestProbesThenAnnounces(t *testing.T) { // §8.1, §8.3
	b := newBench(t, eth0)
	host, service := b.publish(hostA), b.publish(srv, txt, pointer)
	sent := b.run(24 * time.Hour)
	b.wantGaps("three probes, then announcements at doubling intervals, and never again", sent, 250*ms, 250*ms, 250*ms, time.Second, 2*time.Second)

	for i, p := range sent[:3] {
		b.wantRecords("a probe proposes every unique record, without the flush bit", p.Authority, plain(hostA), plain(srv), plain(txt))
		if len(p.Questions) != 2 || p.Questions[0].Type != wire.TypeANY || p.Questions[0].UnicastResponse != (i == 0) || p.Flags != 0 {
			t.Errorf("probe %d is %v", i, p)
		}
	}
	for _, p := range sent[3:] {
		b.wantRecords("an announcement has every record, and only the unique ones flush", p.Answers, hostA, srv, txt, pointer)
		if p.ID != 0 || p.Flags != wire.FlagQR|wire.FlagAA || len(p.Questions) != 0 { // §18
			t.Errorf("an announcement is %+v", p.Message)
		}
	}
	if !host.established || !service.established {
		t.Error("the observers were not told")
	}
}

func TestFirstProbeWaitsARandomTime(t *testing.T) { // §8.1
	waits := map[time.Duration]bool{}
	for seed := range uint64(50) {
		b := seededBench(t, seed, eth0)
		b.publish(hostA)
		at := b.untilSent().at
		if waits[at/(50*ms)] = true; at > 250*ms {
			t.Errorf("waited %v", at)
		}
	}
	if len(waits) < 5 {
		t.Errorf("the waits fall in only %d fifths of the range", len(waits))
	}
}

func TestProbesAndAnnouncesOverBothFamilies(t *testing.T) { // §20
	b := newBench(t, dual)
	b.publish(hostA, hostAAAA)
	sent := b.run(time.Minute)
	for _, family := range link.Families {
		over := where(sent, func(p packet) bool { return p.Destination == family.Group() })
		if len(where(over, isProbe)) != 3 || len(where(where(over, gives(hostA)), gives(hostAAAA))) != 3 {
			t.Errorf("over %v: %v", family, over)
		}
	}
}

func TestSharedAndKnownUniqueRecordsSkipProbing(t *testing.T) { // §8.1
	b := newBench(t, eth0)
	b.publish(pointer)
	b.publishSpec(mdns.Spec{Records: []wire.Record{txt}, Manner: mdns.KnownUnique})
	b.wantOne("announced at once", b.run(900*ms), 0, 0, pointer, txt)
}

func TestDefaultLifetimes(t *testing.T) { // §10
	reverse := plain(unique(wire.MustParseName("1.2.0.192.in-addr.arpa"), wire.TypePTR, 120, wire.NameData(hostName)))
	want := []wire.Record{plain(hostA), plain(srv), plain(txt), pointer, reverse}
	b := newBench(t, eth0)
	for _, r := range want {
		b.publish(withTTL(r, 0))
	}
	b.wantOne("120 s with a host name, and 75 minutes without", b.run(0), 0, 0, want...)
}

func TestNothingIsAnsweredWhileProbing(t *testing.T) { // §8.1
	b := newBench(t, eth0)
	b.publish(srv, txt, pointer)
	b.untilSent()
	sent := b.hear(700*ms, query(instance, wire.TypeSRV), query(serviceType, wire.TypePTR), query(instance, wire.TypeA).from("192.0.2.7:9"))
	b.wantQuiet("the name is not ours yet", where(sent, isResponse))
}

func TestConflictWhileProbing(t *testing.T) { // §8.1
	for name, tc := range map[string]struct {
		heard       incoming
		beforeFirst bool
		lost        bool
	}{
		"other data":             {heard: response(srvAt(1, rivalName)), lost: true},
		"any other type":         {heard: response(address(instance, "192.0.2.7")), lost: true},
		"by unicast, as asked":   {heard: response(srvAt(1, rivalName)).to("192.0.2.1:5353"), lost: true},
		"unicast from far away":  {heard: response(srvAt(1, rivalName)).to("192.0.2.1:5353").from("203.0.113.9:5353")},
		"before the first probe": {heard: response(srvAt(1, rivalName)), beforeFirst: true},
		"identical data":         {heard: response(srv)},
		"a goodbye":              {heard: response(goodbye(srvAt(1, rivalName)))},
		"a known answer":         {heard: query(instance, wire.TypeSRV, srvAt(1, rivalName))},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, eth0)
			p := b.publish(srv, txt, pointer)
			if !tc.beforeFirst {
				b.untilSent()
			}
			sent := b.hear(time.Minute, tc.heard)
			if p.established == tc.lost || tc.lost && (len(sent) > 0 || p.conflict.From.String() != "192.0.2.7") {
				t.Errorf("established %v, conflict %v, sent %v", p.established, p.conflict, sent)
			}
		})
	}
}

func TestProbingIgnoresTheCache(t *testing.T) { // §8.1
	b := newBench(t, eth0)
	b.hear(time.Second, response(srvAt(1, rivalName)))
	p := b.publish(srv, txt)
	if b.run(time.Second); !p.established {
		t.Error("a cached record cost us the name")
	}
}

func TestSimultaneousProbeTiebreak(t *testing.T) { // §8.2, §8.2.1
	ours := srvAt(200<<8, hostName)
	for name, tc := range map[string]struct {
		theirs []wire.Record
		defers bool
	}{
		"later data wins":             {[]wire.Record{txt, srvAt(201<<8, rivalName)}, true},
		"bytes are unsigned":          {[]wire.Record{txt, srvAt(99<<8, rivalName)}, false},
		"records are sorted first":    {[]wire.Record{srvAt(201<<8, rivalName), text("a=0")}, false},
		"the longer list wins":        {[]wire.Record{txt, ours, srvAt(201<<8, rivalName)}, true},
		"identical lists are at ease": {[]wire.Record{ours, txt}, false},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, eth0)
			p := b.publish(ours, txt)
			b.untilSent()
			probes := where(b.hear(time.Minute, probe(tc.theirs...)), isProbe)
			if deferred := len(probes) == 3 && probes[0].at >= time.Second; deferred != tc.defers || !deferred && len(probes) != 2 || !p.established {
				t.Errorf("established %v after %v", p.established, probes)
			}
		})
	}
}

func TestFifteenConflictsSlowProbing(t *testing.T) { // §8.1; field fault 3
	b := newBench(t, eth0)
	for attempt := 1; attempt <= 30; attempt++ {
		b.publish(srv)
		if wait := b.untilSent().at; (wait >= 5*time.Second) != (attempt > 15) {
			t.Fatalf("attempt %d waited %v", attempt, wait)
		}
		b.hear(0, response(srvAt(1, rivalName)))
	}
	b.run(11 * time.Second)
	b.publish(srv)
	if wait := b.untilSent().at; wait > 250*ms {
		t.Errorf("after a calm spell, waited %v", wait)
	}
}

func TestHeldNameIsDefendedAtOnce(t *testing.T) { // §6, §8.1
	b := serving(t, eth0)
	rival := probe(srvAt(1, rivalName))
	if p := b.wantOne("a QU probe", b.hear(time.Second, rival.qu()), 0, 0, srv, txt); p.multicast() {
		t.Error("the answer was not unicast")
	}
	rival.Questions = append(rival.Questions, about(rivalName, wire.TypeANY))
	b.wantOne("even among other questions", b.hear(100*ms, rival), 0, 0, srv, txt)
	b.wantOne("a defence waits only 250 ms after the last multicast", b.hear(time.Second, rival), 150*ms, 150*ms, srv, txt)
}

func TestConflictAfterAnnouncingProbesAgain(t *testing.T) { // §9; field fault 2
	b := newBench(t, eth0)
	subtype := wire.PointerRecord(wire.MustParseName("_color._sub._ipp._tcp.local"), 4500, instance)
	p := b.publish(srv, txt, pointer, subtype)
	b.run(time.Minute)
	contrary := response(rivalA)
	contrary.Additional = []wire.Record{srvAt(1, rivalName)}

	sent := b.hear(time.Minute, contrary)
	if len(where(sent, isProbe)) != 3 || len(where(sent, gives(srv))) != 3 || p.conflict != nil {
		t.Fatalf("nobody answered the probes, so the name stays; got %v, %v", p.conflict, sent)
	}

	b.hear(0, contrary)
	b.untilSent()
	b.wantOne("the loser spares what the winner has too", b.hear(time.Minute, contrary), 0, 0, goodbye(srv), goodbye(subtype))
	if p.conflict == nil || !p.conflict.Record.Same(srvAt(1, rivalName)) {
		t.Errorf("the conflict is %v", p.conflict)
	}
	b.wantQuiet("the name is lost", b.hear(time.Second, query(instance, wire.TypeANY)))
}

func TestOthersRecordsThatAreNoConflict(t *testing.T) { // §6.6, §9
	b := serving(t, eth0)
	respelt := srvAt(631, wire.MustParseName("HOST.local"))
	b.wantQuiet("all is well", b.hear(time.Minute, response(srv, respelt, pointerTo("Other"), address(instance, "192.0.2.7"))))
}

func TestWithdrawnAddressComingBackIsNoRival(t *testing.T) { // field fault 1
	b := newBench(t, eth0)
	old := address(hostName, "192.0.2.200")
	p := b.publish(hostA, old)
	b.untilSent()
	b.update(p, hostA)
	if sent := b.hear(750*ms, probe(hostA, old), response(old)); !p.established {
		t.Errorf("conflict %v after %v", p.conflict, sent)
	}
	b.run(10 * time.Second)
	if len(where(b.hear(time.Second, response(old)), isProbe)) == 0 {
		t.Error("long afterwards it is another host's, and should be contested")
	}
}

func TestTwoInterfacesOnOneLink(t *testing.T) { // §14; field fault 2
	b := newBench(t, eth0, wlan)
	b.bridged = true
	wlanA := address(hostName, "192.0.2.2")
	wired := b.publishSpec(mdns.Spec{Records: []wire.Record{hostA}, Interface: eth0.Index, Owner: 1})
	wireless := b.publishSpec(mdns.Spec{Records: []wire.Record{wlanA}, Interface: wlan.Index, Owner: 1})
	if sent := b.run(time.Minute); len(where(sent, isProbe)) != 6 || sent[len(sent)-1].at > 6*time.Second || !wired.established || !wireless.established {
		t.Fatalf("want three probes on each, and announcements that end; got %v", sent)
	}

	sent := b.hear(time.Minute, query(hostName, wire.TypeA).on(wlan.Index))
	if len(sent) != 2 || sent[1].Interface != eth0.Index {
		t.Fatalf("want the answer, one reinstatement, and then silence; got %v", sent)
	}
	b.wantRecords("each interface gives its own address", sent[0].Answers, wlanA)
	b.wantRecords("and rescues it from the other's flush", sent[1].Answers, hostA)
}

func TestServiceWaitsForItsHostsName(t *testing.T) {
	b := newBench(t, eth0)
	b.publish(hostA)
	b.publish(srv, txt)
	b.untilSent()
	sent := b.hear(time.Minute, probe(address(hostName, "192.0.2.200")))
	if service, host := where(sent, gives(srv)), where(sent, gives(hostA)); service[0].at < host[0].at {
		t.Errorf("the service was announced at %v, and its host only at %v", service[0].at, host[0].at)
	}
}

func TestHostsThatNameEachOtherDoNotWaitForEver(t *testing.T) {
	for _, targets := range [][2]wire.Name{{hostName, rivalName}, {rivalName, hostName}} {
		b := newBench(t, eth0)
		for i, name := range []wire.Name{hostName, rivalName} {
			b.publish(address(name, "192.0.2.1"), unique(name, wire.TypeSRV, 120, wire.SRV{Port: 1, Target: targets[i]}.Data()))
			b.run(300 * ms)
		}
		sent := b.run(time.Minute)
		for _, name := range []wire.Name{hostName, rivalName} {
			if len(where(sent, gives(address(name, "192.0.2.1")))) == 0 {
				t.Errorf("with the targets %v, %v was never announced", targets, name)
			}
		}
	}
}

func TestProbesAskForMulticastWhileThePortIsShared(t *testing.T) { // §15.1; field fault 4
	second := eth0
	second.PortShared = true
	first := newBench(t, eth0)
	first.hear(0, query(rivalName, wire.TypeA).from("192.0.2.1:5353"))
	for name, b := range map[string]*bench{"we came second": newBench(t, second), "another came later": first} {
		b.publish(hostA)
		if p := b.untilSent(); p.Questions[0].UnicastResponse || !b.Interfaces()[0].PortShared {
			t.Errorf("%s: sent %v with %+v", name, p, b.Interfaces())
		}
	}
	if alone := serving(t, eth0); alone.Interfaces()[0].PortShared {
		t.Error("our own echoes were taken for another stack")
	}
}

func TestPublicationsOfOneEngineConflictToo(t *testing.T) {
	b := serving(t, eth0)
	same, other := b.publish(srv, txt), b.publish(srvAt(1, hostName), txt)
	if b.run(time.Second); !same.established || other.conflict == nil || other.conflict.From.IsValid() {
		t.Errorf("the same data gives %+v, and other data %+v", same, other)
	}
}

func TestYieldingRecordGivesWay(t *testing.T) {
	b := newBench(t, eth0)
	p := b.publishSpec(mdns.Spec{Records: []wire.Record{hostA}, Manner: mdns.Yielding})
	b.wantQuiet("it is neither probed for nor announced", b.run(time.Minute))
	b.wantOne("it is given when asked for", b.hear(2*time.Second, query(hostName, wire.TypeA)), 0, 0, hostA)
	b.wantOne("it is not defended", b.hear(time.Second, probe(address(hostName, "192.0.2.7"))), 0, 0, goodbye(hostA))
	if p.conflict == nil {
		t.Error("the observer was not told")
	}
}

func TestLargeRecordTravelsAlone(t *testing.T) { // §17; field fault 26
	jumbo := dual
	jumbo.MTU = 65536
	large := text(strings.Fields(strings.Repeat(strings.Repeat("x", 250)+" ", 30))...)
	b := newBench(t, jumbo)
	p := b.publish(srv, large, pointer)
	sent := append(b.run(time.Minute), b.hear(time.Second, query(serviceType, wire.TypePTR), query(instance, wire.TypeANY))...)
	b.Withdraw(p.Publication)
	sent = append(sent, b.run(time.Second)...)
	for _, p := range sent {
		if len(p.Data) > 1472 && len(p.Answers)+len(p.Authority)+len(p.Additional) != 1 {
			t.Errorf("a packet of %d bytes is %v", len(p.Data), p)
		}
	}
	if len(where(sent, gives(large))) != 7 || len(where(sent, gives(goodbye(large)))) != 2 {
		t.Errorf("sent %v", sent)
	}

	huge := text(strings.Fields(strings.Repeat(strings.Repeat("x", 250)+" ", 36))...)
	if _, err := b.Publish(mdns.Spec{Records: []wire.Record{huge}}, nil); !errors.Is(err, mdns.ErrTooLarge) {
		t.Errorf("a record over 9000 bytes gives %v", err)
	}
}

func TestANameOfThisHostGoesToItsOtherStackAndToNobodyElse(t *testing.T) { // §15; field faults 3 and 4
	reverse := wire.MustParseName("1.2.0.192.in-addr.arpa")
	ours, theirs := unique(reverse, wire.TypePTR, 120, wire.NameData(hostName)), unique(reverse, wire.TypePTR, 120, wire.NameData(rivalName))
	b := newBench(t, eth0)
	p := b.publishSpec(mdns.Spec{Records: []wire.Record{ours}, OfThisHost: true})
	b.run(time.Minute)
	b.wantOne("another host's probe is answered", b.hear(time.Minute, probe(theirs)), 0, 0, ours)
	b.wantOne("this host's is not", b.hear(time.Minute, probe(theirs).from("192.0.2.1:5353")), 0, 0, goodbye(ours))
	if p.conflict == nil {
		t.Error("the loss was not reported")
	}
}
