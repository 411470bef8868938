package mdns_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

func TestQueriesBackOffToAnHour(t *testing.T) { // §5.2; field fault 28
	b := newBench(t, eth0)
	w := b.watch(serviceType, wire.TypePTR)
	sent := b.run(4 * time.Hour)
	var gaps []time.Duration
	for gap := time.Second; gap < time.Hour; gap *= 2 {
		gaps = append(gaps, gap)
	}
	b.wantGaps("doubling, and then capped", sent, append(gaps, time.Hour, time.Hour)...)
	if p := b.wantOne("the first waits a little", sent[:1], 20*ms, 120*ms); p.Questions[0] != about(serviceType, wire.TypePTR) || p.Flags != 0 || p.ID != 0 {
		t.Errorf("the query is %+v", p.Message)
	}
	b.Stop(w.Watch)
	b.Stop(w.Watch)
	if b.wantQuiet("the watch has stopped", b.run(4*time.Hour)); b.Deadline() != schedule.Never {
		t.Error("an idle engine has a deadline")
	}
}

func TestOneShotQueryGoesAtOnce(t *testing.T) { // §5.1
	b := newBench(t, eth0)
	b.watchQuery(mdns.Query{Question: about(rivalName, wire.TypeA), OneShot: true})
	b.wantOne("no random wait", b.run(900*ms), 0, 0)
}

func TestQuestionsShareAPacketAndWatchesAQuestion(t *testing.T) { // §5.3
	b := newBench(t, eth0)
	first, second := b.watch(rivalName, wire.TypeA), b.watch(rivalName, wire.TypeA)
	b.watch(rivalName, wire.TypeAAAA)
	if p := b.wantOne("together", b.run(900*ms), 20*ms, 120*ms); len(p.Questions) != 2 {
		t.Errorf("sent %v", p)
	}
	b.Stop(first.Watch)
	b.hear(0, response(rivalA))
	first.want("it has stopped")
	second.want("it has not", added(rivalA))
}

func TestRestartingWatchesCannotFloodTheLink(t *testing.T) { // §5.2
	b, queries := newBench(t, eth0), 0
	for range 100 {
		w := b.watchQuery(mdns.Query{Question: about(rivalName, wire.TypeA), OneShot: true})
		queries += len(b.run(50 * ms))
		b.Stop(w.Watch)
	}
	if queries > 6 {
		t.Errorf("%d queries in five seconds", queries)
	}
}

func TestUniqueAnswerOrDenialEndsTheSeries(t *testing.T) { // §5.2, §6.1; field fault 11
	b := newBench(t, eth0)
	v4, v6 := b.watch(rivalName, wire.TypeA), b.watch(rivalName, wire.TypeAAAA)
	b.untilSent()
	b.wantQuiet("nothing more is expected", b.hear(90*time.Second, response(rivalA, nsec(rivalName, wire.TypeA)), response(nsec(rivalName, wire.TypeA))))
	v4.want("answered", added(rivalA))
	v6.want("denied, once", denied)
	late := b.watch(rivalName, wire.TypeAAAA)
	b.wantQuiet("the cache has the answer", b.run(time.Second))
	late.want("from the cache", denied)

	gained := address(rivalName, "fe80::7")
	b.hear(0, response(gained))
	v6.want("an NSEC never hides a record", added(gained))
}

func TestUntrueOrBrokenNSECIsIgnored(t *testing.T) { // §6.1; field fault 17
	for name, bad := range map[string]wire.Record{
		"it lists the types that are missing": nsec(rivalName, wire.TypeMX),
		"its bitmap is malformed":             unique(rivalName, wire.TypeNSEC, 120, "\x00\x00\x00\x01"),
	} {
		b := newBench(t, eth0)
		v4, v6 := b.watch(rivalName, wire.TypeA), b.watch(rivalName, wire.TypeAAAA)
		if sent := b.hear(10*time.Second, response(bad, rivalA)); len(sent) != 4 {
			t.Errorf("%s: AAAA should still be asked for, but sent %v", name, sent)
		}
		v4.want(name, added(rivalA))
		v6.want(name)
	}
}

func TestQueriesListFreshKnownAnswers(t *testing.T) { // §7.1; field fault 28
	b := newBench(t, eth0)
	flushing := pointerTo("Flushing")
	flushing.CacheFlush = true
	b.hear(100*time.Second, response(pointer, flushing, withTTL(pointerTo("Ageing"), 199), rivalA))
	b.watch(serviceType, wire.TypePTR)
	b.wantOne("relevant, over half their TTL, with the time left, and no flush bit", b.run(900*ms), 20*ms, 120*ms,
		withTTL(pointer, 4399), withTTL(plain(flushing), 4399))
}

func TestLongKnownAnswerListContinuesWithTC(t *testing.T) { // §7.2; field fault 26
	b, known := newBench(t, eth0), manyPointers(1000)
	b.watch(serviceType, wire.TypePTR)
	for _, r := range known {
		b.Receive(response(r).datagram())
	}
	sent, listed := b.run(900*ms), 0
	for i, p := range sent {
		if listed += len(p.Answers); p.Flags.Has(wire.FlagTC) != (i < len(sent)-1) || (len(p.Questions) == 1) != (i == 0) || len(p.Data) > 1472 {
			t.Errorf("packet %d of %d has flags %x, %d questions and %d bytes", i, len(sent), p.Flags, len(p.Questions), len(p.Data))
		}
	}
	if listed != len(known) {
		t.Errorf("listed %d", listed)
	}
}

func TestDuplicateQuestionSuppression(t *testing.T) { // §7.3
	same := query(serviceType, wire.TypePTR, pointer)
	for name, tc := range map[string]struct {
		heard      incoming
		suppresses bool
	}{
		"the same":              {same, true},
		"with fewer known":      {query(serviceType, wire.TypePTR), true},
		"with one that we lack": {query(serviceType, wire.TypePTR, pointer, pointerTo("Other")), false},
		"with more to come":     {same.with(wire.FlagTC), false},
		"QU":                    {same.qu(), false},
		"legacy":                {same.from("192.0.2.7:40000"), false},
	} {
		b := newBench(t, dual)
		b.watch(serviceType, wire.TypePTR)
		b.hear(6500*ms, response(pointer))
		sent := b.hear(time.Second, tc.heard)
		if len(sent) != map[bool]int{true: 1, false: 2}[tc.suppresses] || sent[len(sent)-1].Destination != link.IPv6.Group() {
			t.Errorf("%s: only an IPv4 query can be spared, but sent %v", name, sent)
		}
		if next := b.untilSent().at; next < 7*time.Second {
			t.Errorf("%s: the series did not move on; next after %v", name, next)
		}
	}
}

func TestWantedRecordIsRefreshedFourTimes(t *testing.T) { // §5.2; field faults 6 and 7
	firsts := map[time.Duration]bool{}
	for seed := range uint64(10) {
		b := seededBench(t, seed, eth0)
		w := b.watch(rivalName, wire.TypeA)
		sent := b.hear(100*time.Second-ms, response(withTTL(rivalA, 100)))
		for i, percent := range []int{80, 85, 90, 95} {
			due := time.Duration(percent) * time.Second
			if len(sent) != 4 || sent[i].at < due || sent[i].at > due+2*time.Second || len(sent[i].Answers) != 0 {
				t.Fatalf("sent %v", sent)
			}
		}
		firsts[sent[0].at] = true
		w.want("it lasts its whole TTL", added(rivalA))
		if sent := b.run(10 * time.Second); len(sent) != 4 {
			t.Errorf("the search should go on after expiry, but sent %v", sent)
		}
		w.want("and no longer", removed(rivalA))
	}
	if len(firsts) < 10 {
		t.Error("hosts refresh in step")
	}
}

func TestRefreshRaisesNoEvent(t *testing.T) { // field fault 6
	b := newBench(t, eth0)
	w := b.watch(rivalName, wire.TypeA)
	b.hear(time.Second, response(rivalA))
	for i := range uint32(20) {
		b.untilSent()
		again := withTTL(rivalA, 60+i)
		again.CacheFlush = i%2 == 0
		b.hear(0, response(again))
	}
	w.want("whatever its TTL and flush bit", added(rivalA))
	if heard := b.Interfaces()[0].LastHeard; heard != schedule.Instant(b.now) {
		t.Errorf("a peer was last heard at %v, not %v", heard, b.now)
	}
}

func TestRefreshesOfManyRecordsSharePackets(t *testing.T) { // §5.3
	b := newBench(t, eth0)
	for i := range 50 {
		name := wire.MustParseName(fmt.Sprintf("h%d.local", i))
		b.watch(name, wire.TypeA)
		b.hear(10*ms, response(address(name, "192.0.2.7")))
	}
	if sent := b.run(100 * time.Second); len(sent) > 2 || len(sent[0].Questions)+len(sent[len(sent)-1].Questions) < 50 {
		t.Errorf("sent %v", sent)
	}
}

func TestNoRefreshWithoutAClient(t *testing.T) { // §5.2; field fault 28
	b := newBench(t, eth0)
	w := b.watch(rivalName, wire.TypeA)
	b.hear(time.Second, response(rivalA, pointer))
	b.Stop(w.Watch)
	if b.wantQuiet("nobody cares", b.run(2*time.Hour)); b.Stats().CachedRecords != 0 {
		t.Error("the records did not expire")
	}
}

func TestTinyTTLIsRefreshedAtMostOnceASecond(t *testing.T) { // field fault 28
	for _, ttl := range []uint32{1, 2, 3} {
		b := newBench(t, eth0)
		w := b.watch(rivalName, wire.TypeA)
		b.untilSent()
		for range 20 {
			b.hear(0, response(withTTL(rivalA, ttl)))
			if gap := b.untilSent().at; gap < time.Second {
				t.Fatalf("TTL %d: asked again after %v", ttl, gap)
			}
		}
		w.want("and it never lapses", added(rivalA))
	}
}

func TestPausedWatchStopsSearching(t *testing.T) {
	b := newBench(t, eth0)
	w := b.watch(serviceType, wire.TypePTR)
	b.untilSent()
	b.Pause(w.Watch, true)
	b.wantQuiet("paused", b.hear(time.Minute, response(pointer)))
	w.want("it still listens", added(pointer))
	b.Pause(w.Watch, false)
	b.wantOne("resumed", b.run(900*ms), 20*ms, 120*ms, withTTL(pointer, 4439))
}

func TestOwnServiceIsFoundOverTheLink(t *testing.T) {
	b := serving(t, eth0)
	b.run(2 * time.Hour) // until our announcements have left our own cache
	w := b.watch(serviceType, wire.TypePTR)
	b.run(24 * time.Hour)
	w.want("found, and kept fresh", added(pointer))
}

func TestLocalOnly(t *testing.T) {
	b := serving(t, eth0)
	private := pointerTo("Private")
	b.hear(0, response(pointerTo("Far")))
	local := b.watchQuery(mdns.Query{Question: about(serviceType, wire.TypePTR), Interface: mdns.LocalOnly})
	p := b.publishSpec(mdns.Spec{Records: []wire.Record{private}, Interface: mdns.LocalOnly})
	b.wantQuiet("neither touches the link", b.run(time.Minute))
	local.want("all that is registered here, and nothing from the link", added(pointer), added(private))

	everywhere := b.watch(serviceType, wire.TypePTR)
	b.Withdraw(p.Publication)
	b.run(0)
	local.want("withdrawn", removed(private))
	everywhere.want("sees both kinds", added(private), added(pointer), added(pointerTo("Far")), removed(private))
}
