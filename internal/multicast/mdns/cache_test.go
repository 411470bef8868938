package mdns_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// knowing is a bench that has watched a record for long enough for its queries to be far apart.
func knowing(t *testing.T, ifc link.Interface, r wire.Record) (*bench, *watcher) {
	b := newBench(t, ifc)
	w := b.watch(r.Name, r.Type)
	b.run(10 * time.Minute)
	b.hear(2*time.Second, response(r))
	w.want("at first", added(r))
	return b, w
}

func TestWhichResponsesAreBelieved(t *testing.T) { // §6, §7.1, §11, §18; field fault 21
	odd := response(pointer).with(wire.FlagTC | wire.FlagRD | wire.FlagRA | wire.FlagZ | wire.FlagAD | wire.FlagCD)
	odd.ID, odd.Flags, odd.Questions = 7, odd.Flags&^wire.FlagAA, []wire.Question{about(rivalName, wire.TypeA)}
	inAuthority := response()
	inAuthority.Authority = []wire.Record{pointer}
	for name, tc := range map[string]struct {
		heard    incoming
		believed bool
	}{
		"an odd header":              {odd, true},
		"in another section":         {inAuthority, true},
		"multicast from another net": {response(pointer).from("203.0.113.9:5353"), true},
		"an opcode":                  {response(pointer).with(wire.OpcodeNotify.Flags()), false},
		"an rcode":                   {response(pointer).with(3), false},
		"from another port":          {response(pointer).from("192.0.2.7:40000"), false},
		"unicast, unasked":           {response(pointer).to("192.0.2.1:5353"), false},
		"a known answer":             {query(serviceType, wire.TypePTR, pointer), false},
		"a probe":                    {probe(pointer), false},
		"another interface":          {response(pointer).on(9), false},
	} {
		b := newBench(t, eth0)
		w := b.watch(serviceType, wire.TypePTR)
		b.untilSent()
		if b.hear(0, tc.heard); (len(w.changes) == 1) != tc.believed {
			t.Errorf("%s: the watch saw %q", name, w.changes)
		}
	}
}

func TestUnicastResponseIsBelievedOnlyJustAfterAQUQuestion(t *testing.T) { // §5.4, §6, §11
	b, q := newBench(t, eth0), about(serviceType, wire.TypePTR)
	q.UnicastResponse = true
	w := b.watchQuery(mdns.Query{Question: q})
	if first, second := b.untilSent(), b.untilSent(); !first.Questions[0].UnicastResponse || second.Questions[0].UnicastResponse {
		t.Errorf("only the first should be QU: %v %v", first, second)
	}
	unicast := func(label string) incoming { return response(pointerTo(label)).to("192.0.2.1:5353") }
	b.hear(1001*ms, unicast("In time"), unicast("Far away").from("203.0.113.9:5353"))
	b.hear(0, unicast("Late"))
	w.want("from the link and within two seconds", added(pointerTo("In time")))
}

func TestGoodbyeLingersOneSecond(t *testing.T) { // §10.1; field fault 8
	b, w := knowing(t, eth0, pointer)
	b.hear(500*ms, response(goodbye(pointer), goodbye(pointerTo("Never seen"))))
	b.hear(time.Minute, response(pointer))
	w.want("another host rescued it")

	b.hear(500*ms, response(goodbye(pointer)))
	b.hear(499*ms, response(goodbye(pointer)))
	w.want("another host may yet")
	b.run(ms)
	w.want("nobody did, and a repeat bought no time", removed(pointer))
	b.hear(time.Minute, response(goodbye(pointer)))
	w.want("one removal at most")
}

func TestGoodbyeTakesOnlyItsOwnRecord(t *testing.T) { // field fault 8
	b, w := knowing(t, eth0, rivalA)
	second := address(rivalName, "192.0.2.8")
	b.hear(5*time.Second, response(rivalA, second))
	b.hear(5*time.Second, response(withTTL(second, 0)))
	w.want("though it has the flush bit", added(second), removed(second))
}

func TestCacheFlush(t *testing.T) { // §10.2; field faults 9 and 10
	b, w := knowing(t, eth0, rivalA)
	second, third := address(rivalName, "192.0.2.8"), address(rivalName, "192.0.2.9")
	b.hear(999*ms, response(second))
	w.want("the old record has a second yet", added(second))
	b.hear(5*time.Second, response(third))
	w.want("records within a second of each other are one set", added(third), removed(rivalA))
	b.hear(5*time.Second, response(plain(rivalA), address(rivalName, "fe80::7")))
	w.want("without the bit they merge, and another type is another set", added(rivalA))
}

func TestFlushBitOnAServiceListEvictsNothing(t *testing.T) { // field fault 20
	b, w := knowing(t, eth0, pointer)
	rude := pointerTo("Rude")
	rude.CacheFlush = true
	if sent := b.hear(30*time.Minute, response(rude)); len(sent) == 0 {
		t.Error("the search for more instances has stopped")
	}
	w.want("both stay", added(rude))
}

func TestReconfirm(t *testing.T) { // §10.4; field fault 7
	b, w := knowing(t, eth0, pointer)
	if b.Reconfirm(mdns.AllInterfaces, pointerTo("Unknown")) || b.Reconfirm(wlan.Index, pointer) || !b.Reconfirm(eth0.Index, pointer) {
		t.Error("Reconfirm is wrong about what is cached")
	}
	b.wantOne("the record is not given as known", b.run(500*ms), 0, 0)
	b.wantQuiet("an answer settles it", b.hear(time.Minute, response(pointer)))
	w.want("it lives")

	b.Reconfirm(mdns.AllInterfaces, pointer)
	b.wantGaps("asked again and again", b.run(10*time.Second), time.Second, 2*time.Second, 4*time.Second)
	w.want("dropped within ten seconds", removed(pointer))
}

func TestReconfirmNeedsNoWatch(t *testing.T) { // §10.4
	b := newBench(t, eth0)
	b.hear(time.Second, response(rivalA))
	b.Reconfirm(mdns.AllInterfaces, rivalA)
	if sent := b.run(time.Hour); len(sent) != 4 || b.Stats().CachedRecords != 0 {
		t.Errorf("sent %v", sent)
	}
}

func TestFailedNeighbourDiscoveryReconfirmsTheHost(t *testing.T) { // §10.4
	b, w := knowing(t, eth0, rivalA)
	v6, bystander := address(rivalName, "fe80::7"), address(hostName, "192.0.2.9")
	b.hear(2*time.Second, response(v6, bystander))
	b.Unreachable(eth0.Index, netip.MustParseAddr("192.0.2.99"))
	b.Unreachable(wlan.Index, netip.MustParseAddr("fe80::7"))
	b.wantQuiet("nothing is cached for those", b.run(time.Second))

	b.Unreachable(eth0.Index, netip.MustParseAddr("fe80::7"))
	if sent := b.run(10 * time.Second); len(sent[0].Questions) != 2 || b.Stats().CachedRecords != 1 {
		t.Errorf("both of that host's addresses should go, and no other's; sent %v", sent)
	}
	w.want("nobody answered", removed(rivalA))
}

func TestPassiveObservationOfFailures(t *testing.T) { // §10.5; field fault 7
	ask := query(serviceType, wire.TypePTR)
	for name, tc := range map[string]struct {
		heard   []incoming
		flushed bool
	}{
		"two queries in vain":       {[]incoming{ask, ask}, true},
		"one":                       {[]incoming{ask}, false},
		"answered":                  {[]incoming{ask, ask, response(pointer)}, false},
		"the asker knew it":         {[]incoming{ask, query(serviceType, wire.TypePTR, pointer)}, false},
		"answered by unicast":       {[]incoming{ask.qu(), ask.from("192.0.2.8:40000"), ask.to("192.0.2.1:5353")}, false},
		"more known answers follow": {[]incoming{ask.with(wire.FlagTC), ask.with(wire.FlagTC)}, false},
		"over a family it lacks":    {[]incoming{ask.from("[fe80::8]:5353"), ask.from("[fe80::8]:5353")}, false},
	} {
		b, w := knowing(t, dual, pointer)
		for _, in := range tc.heard {
			b.wantQuiet(name+": we only watch", b.hear(time.Second, in))
		}
		b.run(9*time.Second - ms)
		w.want(name + ": it has ten seconds")
		if b.run(2 * time.Second); (len(w.changes) == 1) != tc.flushed {
			t.Errorf("%s: the watch saw %q", name, w.changes)
		}
	}
}

func TestMissedAnswersToOthersRefreshesDoNotCostOurOwn(t *testing.T) { // §5.2, §10.5; field fault 6
	b, w := knowing(t, eth0, rivalA)
	b.run(94 * time.Second)
	b.hear(time.Second, query(rivalName, wire.TypeA))
	if sent := b.hear(8*time.Second, query(rivalName, wire.TypeA)); len(sent) < 4 {
		t.Errorf("sent %v", sent)
	}
	b.hear(time.Minute, response(rivalA))
	w.want("the last try was answered")
}

func TestUnknownTypesAndLargePacketsAreCarried(t *testing.T) { // §17; field faults 18 and 26
	b := newBench(t, eth0)
	w := b.watch(rivalName, wire.TypeANY)
	opaque := unique(rivalName, 65280, 120, wire.Data(make([]byte, 8850)))
	short := unique(rivalName, wire.TypeA, 120, "123")
	b.Receive(link.Datagram{Interface: eth0.Index, Source: query(rivalName, 1).datagram().Source, Destination: link.IPv4.Group(), Data: []byte("hello")})
	b.hear(0, response(opaque, short, wire.Record{Type: wire.TypeOPT, Class: 1440}, rivalA))
	w.want("the sound records", added(opaque), added(rivalA))
	if stats := b.Stats(); stats.Malformed != 2 || stats.CachedRecords != 2 {
		t.Errorf("the counters are %+v", stats)
	}
}

func TestUnaskedRecordsHaveASmallShareAndGoFirst(t *testing.T) {
	b, w := knowing(t, eth0, pointer)
	b.SetLimits(mdns.Limits{CacheRecords: 200, UnaskedBytes: 30_000})
	b.hear(0, response(rivalA))
	for i := range 1000 {
		b.hear(0, response(address(wire.MustParseName(fmt.Sprintf("h%d.local", i)), "192.0.2.66")).from("192.0.2.66:5353"))
	}
	if stats := b.Stats(); stats.CachedBytes > 31_000 || stats.CacheEvictions < 800 || !b.Reconfirm(mdns.AllInterfaces, rivalA) {
		t.Errorf("a flood should push out only itself; the counters are %+v", stats)
	}
	for _, r := range manyPointers(199) {
		b.hear(0, response(r))
	}
	if stats := b.Stats(); len(w.changes) != 199 || stats.CachedRecords != 200 || stats.CacheOverflows != 0 {
		t.Errorf("wanted records should take their place; saw %d, and the counters are %+v", len(w.changes), stats)
	}
}

func TestOneSenderCannotPushOutTheOthers(t *testing.T) {
	b, w := knowing(t, eth0, pointer)
	b.SetLimits(mdns.Limits{CacheRecords: 100})
	flood := manyPointers(1000)
	for _, r := range flood {
		b.hear(0, response(r).from("192.0.2.66:5353"))
	}
	w.changes = nil
	b.hear(0, response(pointerTo("Newcomer")).from("192.0.2.8:5353"))
	w.want("room is taken from the flood", removed(flood[0]), added(pointerTo("Newcomer")))
	if stats := b.Stats(); stats.CachedRecords != 100 || stats.CacheOverflows == 0 {
		t.Errorf("the counters are %+v", stats)
	}
}

func TestChangeUndoneWithinASecondDoesNotLinger(t *testing.T) { // §10.2, §10.4
	b, w := knowing(t, eth0, txt)
	b.hear(300*ms, response(text("a=2")))
	b.hear(10*time.Second, response(txt))
	w.want("nobody stands by the value in between", added(text("a=2")), removed(text("a=2")))

	b.hear(100*ms, response(text("b=1")))
	b.hear(time.Second, response(txt))
	b.hear(time.Minute, response(text("b=1")), response(txt))
	w.want("a set that is spread over packets is confirmed, and stays whole", added(text("b=1")))
}

func TestRemarkAboutAddressesDoesNotDenyAService(t *testing.T) { // §6.1
	b := newBench(t, eth0)
	w := b.watch(instance, wire.TypeSRV)
	if sent := b.hear(5*time.Second, response(nsec(instance, wire.TypeAAAA))); len(sent) != 3 {
		t.Errorf("it should keep asking, but sent %v", sent)
	}
	w.want("an NSEC of address types says nothing of an instance")
	b.hear(0, response(nsec(instance, wire.TypeTXT)))
	w.want("any other is believed", denied)
}

func TestOnlyTheNewestDenialsOfANameAreKept(t *testing.T) {
	b := newBench(t, eth0)
	for kind := range wire.Type(100) {
		b.hear(0, response(plain(nsec(rivalName, kind+1))))
	}
	w := b.watch(rivalName, wire.TypeNSEC)
	b.run(0)
	w.want("of a hundred", added(nsec(rivalName, 97)), added(nsec(rivalName, 98)), added(nsec(rivalName, 99)), added(nsec(rivalName, 100)))
}
