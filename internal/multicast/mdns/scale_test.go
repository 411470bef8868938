package mdns_test

import (
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

func TestABusyHostDoesNotCacheAllThatItPublishes(t *testing.T) {
	const services, room = 500, 200_000
	b := serving(t, eth0)
	b.SetLimits(mdns.Limits{UnaskedBytes: room})
	for i := range services {
		b.publish(service(i)...)
	}
	b.run(time.Minute)
	if stats := b.Stats(); stats.CachedBytes > room/4 || stats.CacheEvictions > 0 {
		t.Errorf("%d bytes are cached, after %d evictions", stats.CachedBytes, stats.CacheEvictions)
	}

	b.hear(0, response(rivalA))
	rival := b.watch(rivalName, wire.TypeA)
	b.Dispatch()
	rival.want("another host's record is still cached unasked", added(rivalA))

	w := b.watch(serviceType, wire.TypePTR)
	if b.run(500 * ms); len(w.changes) != services+1 {
		t.Errorf("a browse finds %d of the host's own %d services", len(w.changes), services+1)
	}
}

func TestABusyHostStillFlushesItsOwnOldData(t *testing.T) {
	b := newBench(t, eth0)
	b.SetLimits(mdns.Limits{UnaskedBytes: 200_000})
	p := b.publish(srv, txt, pointer)
	b.run(time.Minute)
	for i := range 100 {
		b.publish(service(i)...)
	}
	b.run(10 * time.Second)
	b.update(p, srv, text("a=2"), pointer)
	b.run(10 * time.Second)
	w := b.watch(instance, wire.TypeTXT)
	b.Dispatch()
	w.want("the cache has only the new data", added(text("a=2")))
}

func TestALegacyQueryGetsWhatItDoesNotKnowOfALargeSet(t *testing.T) {
	pointers := make([]wire.Record, 301)
	b := serving(t, eth0)
	for i := range pointers {
		pointers[i] = service(i)[2]
		b.publish(pointers[i])
	}
	b.run(time.Minute)
	sent := b.hear(0, query(serviceType, wire.TypePTR, append(pointers[:300:300], pointer)...).from("192.0.2.7:40000"))
	b.wantOne("only the last is not known", sent, 0, 0, withTTL(pointers[300], 10))
}

func TestPrefetchingTakesAnyPacketAndDoesNotAllocate(t *testing.T) {
	b := servingMany(t, 600)
	b.publish(unique(rivalName, 65280, 120, ""))
	whole := query(service(7)[0].Name, wire.TypeSRV).from("192.0.2.7:40000").datagram()
	batch := []link.Datagram{response(rivalA).datagram(), query(serviceType, wire.TypePTR).datagram(), query(rivalName, wire.TypeA).datagram()}
	for size := range len(whole.Data) + 1 {
		batch = append(batch, link.Datagram{Data: whole.Data[:size]})
	}
	if allocations := testing.AllocsPerRun(10, func() { b.Prefetch(batch) }); allocations != 0 {
		t.Errorf("it takes %v allocations", allocations)
	}
	b.wantQuiet("nothing has been received", b.run(0))
}

func TestManyQueriesForALargeSetGetOneAnswer(t *testing.T) { // §6, §7.4
	const services = 200
	b := servingMany(t, services)
	browse, copied := query(serviceType, wire.TypePTR), service(5)[2]
	b.wantQuiet("a shared answer is delayed", b.hear(19*ms, browse, browse.qu(), browse.from("192.0.2.8:5353")))
	given := map[wire.Record]int{}
	for _, p := range b.hear(5*time.Second, response(copied)) {
		for _, r := range p.Answers {
			if given[r]++; !p.multicast() || p.at > 120*ms {
				t.Fatalf("%v went to %v after %v", r, p.Destination, p.at)
			}
		}
	}
	for i := range services {
		if r := service(i)[2]; given[r] != 1 && r != copied || given[copied] != 0 {
			t.Fatalf("%v was given %d times, and another responder's answer %d times", r, given[r], given[copied])
		}
	}
}

func TestAFullCacheMakesNoGarbageButNamesAndData(t *testing.T) {
	const services, perService = 2000, 4 // the name, its key, and the data of SRV and TXT
	b, packets := newBench(t, eth0), make([]link.Datagram, services)
	b.SetLimits(mdns.Limits{UnaskedBytes: 100_000})
	for i := range packets {
		packets[i] = response(service(i)[:2]...).datagram()
	}
	hearAll := func() {
		for _, d := range packets {
			b.Receive(d)
		}
	}
	if allocations := testing.AllocsPerRun(1, hearAll) / services; allocations > perService+0.1 {
		t.Errorf("a service takes %v allocations", allocations)
	}

	newest, oldest := b.watch(service(services - 1)[0].Name, wire.TypeANY), b.watch(service(0)[0].Name, wire.TypeANY)
	b.Dispatch()
	oldest.want("it was evicted")
	newest.want("it is cached", added(srv), added(txt))
	b.run(2 * time.Hour)
	newest.want("it expires", removed(srv), removed(txt))
	if stats := b.Stats(); stats.CachedBytes != 0 {
		t.Errorf("%d bytes are still cached", stats.CachedBytes)
	}
}
