package mdns_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

func rationedBench(t *testing.T, interfaces ...link.Interface) *bench {
	b := newBench(t, interfaces...)
	b.SetRations(func(name string) int { return map[string]int{"eth0": 20, "wlan0": 4}[name] })
	return b
}

func (b *bench) watchRationed(name wire.Name, t wire.Type, asked *int) *mdns.Watch {
	return b.Watch(mdns.Query{Question: about(name, t), OneShot: true, Rationed: true}, func(c mdns.Change) {
		if c.Kind == mdns.Asked {
			*asked++
		}
	})
}

func absentHost(i int) wire.Name { return wire.MustParseName(fmt.Sprintf("absent-%d.local", i)) }

func TestRationedQueriesKeepToEachInterfacesRate(t *testing.T) { // RFC 8766 §9.3
	b, asked := rationedBench(t, dual, wlan), 0
	var sent []packet
	for i := range 1000 {
		b.watchRationed(absentHost(i), wire.TypeA, &asked)
		for _, p := range b.run(3 * ms) {
			p.at += time.Duration(i) * 3 * ms
			sent = append(sent, p)
		}
	}
	for _, p := range b.run(time.Minute) {
		p.at += 3 * time.Second
		sent = append(sent, p)
	}
	for index, rate := range map[int]int{dual.Index: 20, wlan.Index: 4} {
		on, names, most := where(sent, func(p packet) bool { return p.Interface == index }), map[wire.Name]bool{}, 0
		for _, first := range on {
			most = max(most, len(where(on, func(p packet) bool { return p.at >= first.at && p.at < first.at+time.Second })))
			for _, q := range first.Questions {
				names[q.Name] = true
			}
		}
		if most != rate || len(names) != 1000 {
			t.Errorf("interface %d asked about %d names, in up to %d packets a second; want %d", index, len(names), most, rate)
		}
	}
	if asked != 2000 {
		t.Errorf("the watches heard of %d first turns", asked)
	}
}

func TestKnownAnswersArePaidFor(t *testing.T) {
	b, asked := rationedBench(t, eth0), 0
	for records := range slices.Chunk(manyPointers(1000), 50) {
		b.hear(0, response(records...))
	}
	b.watchRationed(serviceType, wire.TypePTR, &asked)
	train := b.run(20 * ms)
	b.watchRationed(rivalName, wire.TypeA, &asked)
	if next := b.untilSent(); len(train) < 10 || b.now < time.Duration(len(train))*50*ms {
		t.Errorf("after %d packets, %v went at %v", len(train), next, b.now)
	}
}

func TestTheHostsOwnQuestionsDoNotWaitForTheRation(t *testing.T) {
	b, asked := rationedBench(t, wlan), 0
	var watches []*mdns.Watch
	for i := range 1000 {
		watches = append(watches, b.watchRationed(absentHost(i), wire.TypeA, &asked))
	}
	b.run(ms)
	own := b.watchQuery(mdns.Query{Question: about(absentHost(999), wire.TypeA), OneShot: true})
	if p := b.wantOne("it leaves the line", b.run(ms), 0, 0); len(p.Questions) != 1 || p.Questions[0].Name != absentHost(999) {
		t.Errorf("sent %v", p)
	}
	for _, w := range append(watches, own.Watch) {
		b.Stop(w)
	}
	if b.wantQuiet("nobody wants those in line", b.run(time.Minute)); b.Deadline() != schedule.Never {
		t.Error("an idle engine has a deadline")
	}
}

func TestReadingTheCacheAsksNothing(t *testing.T) { // RFC 8766 §5.6
	b := newBench(t, eth0, wlan)
	b.hear(10*time.Second, response(withTTL(rivalA, 120), nsec(rivalName, wire.TypeA)))
	read := func(kind wire.Type, scope int) []mdns.Change {
		return slices.Collect(b.Cached(about(rivalName, kind), scope))
	}
	if got := read(wire.TypeA, mdns.AllInterfaces); len(got) != 1 || got[0].Record != withTTL(rivalA, 110) || got[0].Interface != eth0.Index {
		t.Errorf("A gives %v", got)
	}
	if got := read(wire.TypeAAAA, eth0.Index); len(got) != 1 || got[0].Kind != mdns.Denied {
		t.Errorf("AAAA gives %v", got)
	}
	if got := append(read(wire.TypeA, wlan.Index), read(wire.TypeA, 99)...); got != nil {
		t.Errorf("other interfaces give %v", got)
	}
	b.wantQuiet("nothing is watched", b.run(time.Hour))
}
