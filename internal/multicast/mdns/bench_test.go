package mdns_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const ms = time.Millisecond

var (
	eth0 = link.Interface{Index: 2, Name: "eth0", MTU: 1500, Joined: [2]bool{true, false}, Addresses: prefixes("192.0.2.1/24")}
	wlan = link.Interface{Index: 3, Name: "wlan0", MTU: 1500, Joined: [2]bool{true, false}, Addresses: prefixes("192.0.2.2/24")}
	dual = link.Interface{Index: 2, Name: "eth0", MTU: 1500, Joined: [2]bool{true, true}, Addresses: prefixes("192.0.2.1/24", "fe80::1/64")}

	hostName, rivalName = wire.MustParseName("host.local"), wire.MustParseName("rival.local")
	serviceType         = wire.MustParseName("_ipp._tcp.local")
	instance            = wire.MustParseName("Lab._ipp._tcp.local")

	hostA, hostAAAA = address(hostName, "192.0.2.1"), address(hostName, "fe80::1")
	rivalA          = address(rivalName, "192.0.2.7")
	pointer         = pointerTo("Lab")
	srv             = srvAt(631, hostName)
	txt             = text("a=1")
)

func prefixes(texts ...string) []netip.Prefix {
	var all []netip.Prefix
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func unique(name wire.Name, t wire.Type, ttl uint32, data wire.Data) wire.Record {
	return wire.Record{Name: name, Type: t, Class: wire.ClassIN, TTL: ttl, CacheFlush: true, Data: data}
}

func address(name wire.Name, addr string) wire.Record {
	r := wire.AddressRecord(name, 120, netip.MustParseAddr(addr))
	r.CacheFlush = true
	return r
}

func pointerTo(label string) wire.Record {
	target, _ := serviceType.Prepend(label)
	return wire.PointerRecord(serviceType, 4500, target)
}

func manyPointers(count int) []wire.Record {
	records := make([]wire.Record, count)
	for i := range records {
		records[i] = pointerTo(fmt.Sprintf("Instance with a long enough name, number %d", i))
	}
	return records
}

func srvAt(port uint16, host wire.Name) wire.Record {
	return unique(instance, wire.TypeSRV, 120, wire.SRV{Port: port, Target: host}.Data())
}

func text(texts ...string) wire.Record {
	data, _ := wire.StringsData(texts...)
	return unique(instance, wire.TypeTXT, 4500, data)
}

func nsec(name wire.Name, types ...wire.Type) wire.Record {
	return unique(name, wire.TypeNSEC, 120, wire.NSECData(name, wire.NewTypeBitmap(types...)))
}

func withTTL(r wire.Record, ttl uint32) wire.Record {
	r.TTL = ttl
	return r
}

// plain clears the cache-flush bit.
func plain(r wire.Record) wire.Record {
	r.CacheFlush = false
	return r
}

func goodbye(r wire.Record) wire.Record { return withTTL(plain(r), 0) }

func about(name wire.Name, t wire.Type) wire.Question {
	return wire.Question{Name: name, Type: t, Class: wire.ClassIN}
}

// incoming is a packet from a peer, 192.0.2.7 unless it says otherwise.
type incoming struct {
	wire.Message
	source, destination string
	iface               int
}

func query(name wire.Name, t wire.Type, known ...wire.Record) incoming {
	return incoming{Message: wire.Message{Questions: []wire.Question{about(name, t)}, Answers: known}}
}

func probe(records ...wire.Record) incoming {
	in := query(records[0].Name, wire.TypeANY)
	for _, r := range records {
		in.Authority = append(in.Authority, plain(r))
	}
	return in
}

func response(records ...wire.Record) incoming {
	return incoming{Message: wire.Message{Flags: wire.FlagQR | wire.FlagAA, Answers: records}}
}

func (in incoming) from(source string) incoming { in.source = source; return in }
func (in incoming) to(dest string) incoming     { in.destination = dest; return in }
func (in incoming) on(iface int) incoming       { in.iface = iface; return in }
func (in incoming) with(f wire.Flags) incoming  { in.Flags |= f; return in }

func (in incoming) qu() incoming {
	in.Questions = slices.Clone(in.Questions)
	in.Questions[0].UnicastResponse = true
	return in
}

func (in incoming) datagram() link.Datagram {
	d := link.Datagram{Interface: max(in.iface, eth0.Index), Source: netip.MustParseAddrPort("192.0.2.7:5353")}
	if in.source != "" {
		d.Source = netip.MustParseAddrPort(in.source)
	}
	if d.Destination = link.FamilyOf(d.Source.Addr()).Group(); in.destination != "" {
		d.Destination = netip.MustParseAddrPort(in.destination)
	}
	d.Data, _ = in.Append(nil, wire.Multicast)
	return d
}

// packet is one that the engine sent.
type packet struct {
	*wire.Message
	link.Datagram
	at time.Duration
}

func (p packet) String() string {
	return fmt.Sprintf("\n%v to %v: %v %v %v %v", p.at, p.Destination, p.Questions, p.Answers, p.Authority, p.Additional)
}

func (p packet) multicast() bool { return p.Destination.Addr().IsMulticast() }

// bench plays the network and the clock for one engine. Like a real system, it loops multicast back.
type bench struct {
	*mdns.Engine
	t   testing.TB
	now time.Duration
	// bridged makes all interfaces one link.
	bridged bool
	owners  mdns.Owner
}

func newBench(t testing.TB, interfaces ...link.Interface) *bench {
	return seededBench(t, 1, interfaces...)
}

func seededBench(t testing.TB, seed uint64, interfaces ...link.Interface) *bench {
	b := &bench{Engine: mdns.New(mdns.Limits{}, rand.New(rand.NewPCG(seed, 0))), t: t}
	b.SetInterfaces(interfaces)
	return b
}

// serving is a bench whose host and service are established and announced.
func serving(t testing.TB, ifc link.Interface) *bench {
	b := newBench(t, ifc)
	if ifc.Joined[link.IPv6] {
		b.publish(hostA, hostAAAA)
	} else {
		b.publish(hostA)
	}
	b.publish(srv, txt, pointer)
	b.run(10 * time.Second)
	return b
}

// run lets time pass, and returns what was sent, timed from now.
func (b *bench) run(d time.Duration) []packet {
	var sent []packet
	for start := b.now; ; {
		b.Advance(schedule.Instant(b.now))
		b.Dispatch()
		fresh := b.flush(start)
		sent = append(sent, fresh...)
		next := time.Duration(b.Deadline())
		switch {
		case len(fresh) > 0:
		case next <= start+d:
			b.now = max(b.now, next)
		default:
			b.now = start + d
			b.Advance(schedule.Instant(b.now))
			return sent
		}
	}
}

func (b *bench) flush(start time.Duration) []packet {
	var sent []packet
	for _, d := range b.Flush() {
		d.Data = slices.Clone(d.Data)
		m, err := wire.Parse(d.Data, wire.Multicast)
		if err != nil {
			b.t.Fatalf("sent a malformed packet: %v", err)
		}
		sent = append(sent, packet{m, d, b.now - start})
	}
	for _, p := range sent {
		if p.multicast() {
			b.loopBack(p.Datagram)
		}
	}
	return sent
}

func (b *bench) loopBack(d link.Datagram) {
	interfaces, from := b.Interfaces(), d.Interface
	at := slices.IndexFunc(interfaces, func(ifc mdns.InterfaceStatus) bool { return ifc.Index == from })
	if at < 0 { // it has been left, and its group with it
		return
	}
	own := interfaces[at].Addresses
	source := own[slices.IndexFunc(own, func(p netip.Prefix) bool { return p.Addr().Is4() == d.Destination.Addr().Is4() })]
	d.Source = netip.AddrPortFrom(source.Addr(), link.Port)
	for _, ifc := range interfaces {
		if d.Interface = ifc.Index; b.bridged || ifc.Index == from {
			b.Receive(d)
		}
	}
}

// hear delivers packets, and returns what is sent in the time that follows.
func (b *bench) hear(wait time.Duration, packets ...incoming) []packet {
	for _, in := range packets {
		b.Receive(in.datagram())
	}
	return b.run(wait)
}

// untilSent runs to the next packet, and returns it.
func (b *bench) untilSent() packet {
	b.t.Helper()
	for start := b.now; b.now-start < 2*time.Hour; {
		if sent := b.run(min(time.Duration(b.Deadline())-b.now, time.Hour)); len(sent) > 0 {
			sent[0].at = b.now - start
			return sent[0]
		}
	}
	b.t.Fatal("nothing was sent")
	return packet{}
}

// published is a publication and what has come of it.
type published struct {
	*mdns.Publication
	established bool
	conflict    *mdns.Conflict
}

func (b *bench) publish(records ...wire.Record) *published {
	return b.publishSpec(mdns.Spec{Records: records})
}

func (b *bench) publishSpec(spec mdns.Spec) *published {
	b.t.Helper()
	if b.owners++; spec.Owner == 0 {
		spec.Owner = 1000 + b.owners
	}
	p := &published{}
	var err error
	p.Publication, err = b.Publish(spec, func(o mdns.Outcome) { p.established, p.conflict = o.Conflict == nil, o.Conflict })
	if err != nil {
		b.t.Fatal(err)
	}
	return p
}

func (b *bench) update(p *published, records ...wire.Record) {
	b.t.Helper()
	if err := b.Update(p.Publication, records); err != nil {
		b.t.Fatal(err)
	}
}

// watcher is a watch and the changes that have not been checked yet.
type watcher struct {
	*mdns.Watch
	t       testing.TB
	changes []string
}

func (b *bench) watch(name wire.Name, t wire.Type) *watcher {
	return b.watchQuery(mdns.Query{Question: about(name, t)})
}

func (b *bench) watchQuery(q mdns.Query) *watcher {
	w := &watcher{t: b.t}
	w.Watch = b.Watch(q, func(c mdns.Change) {
		w.changes = append(w.changes, [...]string{mdns.Added: added(c.Record), mdns.Removed: removed(c.Record), mdns.Denied: denied}[c.Kind])
	})
	return w
}

const denied = "denied"

func added(r wire.Record) string   { return "+" + r.DataText() }
func removed(r wire.Record) string { return "-" + r.DataText() }

func (w *watcher) want(reason string, changes ...string) {
	w.t.Helper()
	if !slices.Equal(w.changes, changes) {
		w.t.Errorf("%s: the watch saw %q, want %q", reason, w.changes, changes)
	}
	w.changes = nil
}

func (b *bench) wantQuiet(reason string, sent []packet) {
	b.t.Helper()
	if len(sent) > 0 {
		b.t.Errorf("%s, but sent %v", reason, sent)
	}
}

// wantOne checks that one packet was sent, within a span of time, and with just these answers.
func (b *bench) wantOne(reason string, sent []packet, from, to time.Duration, answers ...wire.Record) packet {
	b.t.Helper()
	if len(sent) != 1 || sent[0].at < from || sent[0].at > to {
		b.t.Fatalf("%s: want one packet from %v to %v, but sent %v", reason, from, to, sent)
	}
	b.wantRecords(reason, sent[0].Answers, answers...)
	return sent[0]
}

// wantRecords compares TTLs and cache-flush bits too, but not order.
func (b *bench) wantRecords(reason string, got []wire.Record, want ...wire.Record) {
	b.t.Helper()
	if len(got) != len(want) || slices.ContainsFunc(want, func(r wire.Record) bool { return !slices.Contains(got, r) }) {
		b.t.Errorf("%s: got %#v\nwant %#v", reason, got, want)
	}
}

func (b *bench) wantGaps(reason string, sent []packet, gaps ...time.Duration) {
	b.t.Helper()
	var got []time.Duration
	for i := 1; i < len(sent); i++ {
		got = append(got, sent[i].at-sent[i-1].at)
	}
	if !slices.Equal(got, gaps) {
		b.t.Errorf("%s: the gaps are %v, want %v", reason, got, gaps)
	}
}

func where(sent []packet, keep func(packet) bool) []packet {
	return slices.DeleteFunc(slices.Clone(sent), func(p packet) bool { return !keep(p) })
}

func isProbe(p packet) bool    { return len(p.Authority) > 0 }
func isResponse(p packet) bool { return p.Flags.Has(wire.FlagQR) }

func gives(r wire.Record) func(packet) bool {
	return func(p packet) bool { return isResponse(p) && slices.Contains(p.Answers, r) }
}
