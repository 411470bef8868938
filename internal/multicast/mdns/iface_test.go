package mdns_test

import (
	"slices"
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

func TestInterfaceThatAppearsLater(t *testing.T) { // §5.4, §8; field fault 13
	b := newBench(t)
	p, w := b.publish(srv, txt), b.watch(serviceType, wire.TypePTR)
	if b.run(time.Minute); !p.established {
		t.Error("with no link there is nobody to contest the name")
	}
	b.SetInterfaces([]link.Interface{eth0})
	b.hear(time.Hour, response(pointer))

	late := wlan
	late.Index = 1 << 30
	b.SetInterfaces([]link.Interface{eth0, late})
	sent := b.run(5 * time.Second)
	queries := where(sent, func(p packet) bool { return !isProbe(p) && !isResponse(p) })
	if len(where(sent, isProbe)) != 3 || len(where(sent, gives(srv))) != 3 || len(queries) != 3 {
		t.Fatalf("sent %v", sent)
	}
	if !queries[0].Questions[0].UnicastResponse || queries[1].Questions[0].UnicastResponse {
		t.Errorf("only the first query on a new link asks for unicast: %v", queries)
	}
	b.wantQuiet("the other interface is left alone", where(sent, func(p packet) bool { return p.Interface != late.Index }))
	w.want("and so is its cache", added(pointer))
}

func TestLostInterfaceTakesItsCacheAlong(t *testing.T) { // §10.3
	b := newBench(t, eth0, wlan)
	w := b.watch(serviceType, wire.TypePTR)
	b.publish(pointerTo("Ours"))
	b.hear(0, response(pointer), response(pointerTo("Wireless")).on(wlan.Index), query(serviceType, wire.TypePTR).with(wire.FlagTC))
	w.changes = nil
	b.SetInterfaces([]link.Interface{wlan})
	sent := b.run(time.Minute)
	w.want("at once", removed(pointer), removed(pointerTo("Ours")))
	b.wantQuiet("nothing more goes there", where(sent, func(p packet) bool { return p.Interface == eth0.Index }))
}

func TestChangeOfNetwork(t *testing.T) { // §8, §10.3; field faults 14 and 16
	change := func(edit func(*link.Interface)) func(*bench) {
		return func(b *bench) {
			next := eth0
			edit(&next)
			b.SetInterfaces([]link.Interface{next})
		}
	}
	for name, tc := range map[string]struct {
		happen func(*bench)
		moved  bool
	}{
		"waking":              {(*bench).Wake, true},
		"a bounce":            {change(func(ifc *link.Interface) { ifc.Connection++ }), true},
		"another subnet":      {change(func(ifc *link.Interface) { ifc.Addresses = prefixes("203.0.113.1/24") }), true},
		"one more address":    {change(func(ifc *link.Interface) { ifc.Addresses = prefixes("192.0.2.1/24", "203.0.113.1/24") }), false},
		"a notice of nothing": {change(func(*link.Interface) {}), false},
	} {
		b, w := knowing(t, eth0, pointer)
		b.publish(hostA)
		alive := pointerTo("Alive")
		b.hear(10*time.Second, response(alive))
		w.changes = nil
		tc.happen(b)
		sent := b.run(2 * time.Second)
		b.hear(8*time.Second, response(alive))
		if !tc.moved {
			b.wantQuiet(name+" changes nothing", sent)
			w.want(name)
			continue
		}
		if len(where(sent, isProbe)) != 3 || len(where(sent, gives(hostA))) == 0 {
			t.Errorf("after %s, sent %v", name, sent)
		}
		w.want("after "+name+", what does not answer goes", removed(pointer))
	}
}

func TestGainedFamilyIsANewZone(t *testing.T) { // §20
	b := serving(t, eth0)
	b.SetInterfaces([]link.Interface{dual})
	overIPv6 := where(b.run(time.Minute), func(p packet) bool { return p.Destination == link.IPv6.Group() })
	if len(where(overIPv6, isProbe)) != 3 || len(where(overIPv6, gives(srv))) != 3 {
		t.Errorf("sent %v", overIPv6)
	}
}

func TestLeavingAnInterfaceSaysGoodbyeThereAlone(t *testing.T) { // §10.1
	const services = 1000 // more than one burst's worth
	b := newBench(t, eth0, wlan)
	for i := range services {
		b.publish(service(i)...)
	}
	b.run(time.Minute)
	b.Leave(wlan.Index)
	if b.Drained() {
		t.Error("nothing is owed")
	}
	var goodbyes []wire.Record
	for _, p := range b.run(time.Minute) {
		if goodbyes = append(goodbyes, p.Answers...); p.Interface != wlan.Index {
			t.Fatalf("sent %v on an interface that stays", p)
		}
	}
	if len(goodbyes) != 3*services || slices.ContainsFunc(goodbyes, func(r wire.Record) bool { return r.TTL != 0 }) || !b.Drained() {
		t.Errorf("sent %d records, want a goodbye for each of %d", len(goodbyes), 3*services)
	}
	b.wantQuiet("it is no longer used", b.hear(time.Second, query(serviceType, wire.TypePTR).on(wlan.Index)))
}
