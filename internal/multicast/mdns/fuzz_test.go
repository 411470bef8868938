package mdns

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hail/hail/internal/fuzzscript"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// FuzzEngine drives an engine with any order of packets, requests, changes of
// network and jumps of the clock. The names are few, so that they often meet.
func FuzzEngine(f *testing.F) {
	for seed := range uint64(8) {
		f.Add(fuzzscript.Seeded(seed, 600))
	}
	f.Fuzz(func(t *testing.T, script []byte) { runOrdeal(t, script[:min(len(script), 4000)]) })
}

// ordeal is an engine, the script that drives it, and a model of what its clients were told.
type ordeal struct {
	*fuzzscript.Script
	t            *testing.T
	e            *Engine
	publications []*Publication
	watches      []*modelledWatch
	// onLink holds the records that were ever published on the link, and remote the names that ever allowed remote queries.
	onLink map[wire.Identity]bool
	remote map[wire.Key]bool
	sent   []link.Datagram
}

func runOrdeal(t *testing.T, script []byte) {
	o := &ordeal{Script: fuzzscript.New(script), t: t, onLink: map[wire.Identity]bool{}, remote: map[wire.Key]bool{}}
	limits := fuzzscript.Pick(o.Script, Limits{}, Limits{CacheRecords: 5}, Limits{CacheBytes: 4000, UnaskedBytes: 1000})
	o.e = New(limits, rand.New(rand.NewPCG(1, 2)))
	o.e.SetInterfaces([]link.Interface{ordealInterface(1), ordealInterface(2)})
	actions := []func(){
		o.wait, o.wait, o.wait, o.jump, o.hearQuery, o.hearQuery, o.hearResponse, o.hearResponse, o.hearOldPacket,
		o.publish, o.publish, o.update, o.withdraw, o.watch, o.changeWatch, o.doubt, o.changeNetwork,
	}
	for !o.Done() {
		fuzzscript.Pick(o.Script, actions...)()
		if !o.OneIn(4) { // a step may hold several packets and requests
			o.finishStep()
		}
	}
	o.finishStep()
	o.windDown()
}

var (
	ordealNames = []wire.Name{
		wire.MustParseName("host.local"), wire.MustParseName("HOST.local"), wire.MustParseName("one._x._tcp.local"),
		wire.MustParseName("two._x._tcp.local"), wire.MustParseName("_x._tcp.local"), serviceTypes,
		wire.MustParseName(strings.Repeat(strings.Repeat("n", 61)+".", 4) + "local"),
	}
	ordealTypes = []wire.Type{wire.TypeA, wire.TypeAAAA, wire.TypeSRV, wire.TypeTXT, wire.TypePTR, wire.TypeCNAME, wire.TypeNSEC, wire.TypeURI}
	// ordealRemotes are the sources that are on no interface's link.
	ordealRemotes = []netip.Addr{netip.MustParseAddr("203.0.113.9"), netip.MustParseAddr("2001:db8:9::9")}
)

func ordealInterface(index int) link.Interface {
	return link.Interface{Index: index, MTU: 1500, Joined: [2]bool{true, true}, Addresses: []netip.Prefix{
		netip.MustParsePrefix("192.0.2.1/24"), netip.MustParsePrefix("fe80::1/64"),
	}}
}

func (o *ordeal) name() wire.Name { return fuzzscript.Pick(o.Script, ordealNames...) }
func (o *ordeal) scope() int {
	return fuzzscript.Pick(o.Script, AllInterfaces, AllInterfaces, 1, 2, LocalOnly)
}

func (o *ordeal) question() wire.Question {
	return wire.Question{
		Name: o.name(), Type: fuzzscript.Pick(o.Script, append(ordealTypes, wire.TypeANY, wire.TypeANY)...),
		Class: fuzzscript.Pick(o.Script, wire.ClassIN, wire.ClassIN, wire.ClassIN, wire.ClassANY), UnicastResponse: o.OneIn(3),
	}
}

func (o *ordeal) record(name wire.Name) wire.Record {
	r := wire.Record{Name: name, Class: wire.ClassIN, Type: fuzzscript.Pick(o.Script, ordealTypes...), CacheFlush: !o.OneIn(3)}
	r.TTL = fuzzscript.Pick[uint32](o.Script, 120, 120, 0, 1, 10, 4500, 1<<32-1)
	switch r.Type {
	case wire.TypeA:
		r.Data = wire.Data([]byte{192, 0, 2, byte(o.Below(3))})
	case wire.TypeAAAA:
		r.Data = wire.Data(append(make([]byte, 15), byte(o.Below(2))))
	case wire.TypeSRV:
		r.Data = wire.SRV{Port: 80, Target: o.name()}.Data()
	case wire.TypePTR, wire.TypeCNAME:
		r.Data = wire.NameData(o.name())
	case wire.TypeNSEC:
		r.Data = wire.NSECData(name, wire.NewTypeBitmap(fuzzscript.Pick(o.Script, ordealTypes...)))
	default: // sizes on each side of one packet, and of the largest
		r.Data = wire.Data(strings.Repeat("\x01k", fuzzscript.Pick(o.Script, 0, 1, 2, 300, 580, 700, 720, 4330, 4440)))
	}
	return r
}

// anyRecord is often one that is published, which a peer must know to provoke anything.
func (o *ordeal) anyRecord() wire.Record {
	p := o.publication()
	if p == nil || len(p.records) == 0 || o.OneIn(2) {
		return o.record(o.name())
	}
	r := fuzzscript.Pick(o.Script, p.records...).Record
	r.TTL = fuzzscript.Pick(o.Script, r.TTL, r.TTL/3, 0)
	return r
}

func (o *ordeal) someRecords(most int) []wire.Record {
	records := make([]wire.Record, o.Below(most+1))
	for i := range records {
		records[i] = o.anyRecord()
	}
	return records
}

func (o *ordeal) wait() {
	o.runFor(time.Duration(fuzzscript.Pick(o.Script, 1, 30, 130, 250, 500, 1000, 1100, 3000, 11000, 100_000)) * time.Millisecond)
}

// jump misses every deadline on the way, as a paused process does. A jump back must do nothing.
func (o *ordeal) jump() {
	o.e.Advance(o.e.now.Add(fuzzscript.Pick(o.Script, -time.Hour, 300*time.Millisecond, 2*time.Second, 100*time.Second, 48*time.Hour)))
}

func (o *ordeal) hearQuery() {
	m := wire.Message{Questions: []wire.Question{o.question(), o.question()}[:o.Below(3)], Answers: o.someRecords(2)}
	switch o.Below(5) {
	case 1:
		m.Flags = wire.FlagTC
	case 2:
		m.Authority = o.someRecords(2)
	case 3:
		m.SetEDNS(wire.EDNS{UDPSize: fuzzscript.Pick[uint16](o.Script, 0, 600, 65535)})
	}
	o.hear(&m)
}

func (o *ordeal) hearResponse() {
	o.hear(&wire.Message{Flags: responseFlags, Answers: o.someRecords(4), Additional: o.someRecords(1)})
}

func (o *ordeal) hear(m *wire.Message) {
	packet, _ := m.Append(nil, wire.Multicast)
	if o.OneIn(12) {
		packet = o.Damage(packet)
	}
	o.deliver(packet)
}

// hearOldPacket plays a reflector, a slow switch, or a host that says just what we say.
func (o *ordeal) hearOldPacket() {
	if len(o.sent) > 0 {
		o.deliver(slices.Clone(o.sent[len(o.sent)-1-o.Below(min(len(o.sent), 16))].Data))
	}
}

func (o *ordeal) deliver(packet []byte) {
	own := ordealInterface(1).Addresses
	from := fuzzscript.Pick(o.Script, own[0].Addr().Next(), own[0].Addr().Next().Next(), own[1].Addr().Next(), own[0].Addr(), ordealRemotes[0], ordealRemotes[1])
	d := link.Datagram{
		Interface: fuzzscript.Pick(o.Script, 1, 1, 1, 2, 3), Destination: link.FamilyOf(from).Group(), Data: packet,
		Source: netip.AddrPortFrom(from, fuzzscript.Pick[uint16](o.Script, link.Port, link.Port, link.Port, link.Port, 40000)),
	}
	if o.OneIn(5) {
		d.Destination = ordealOwnPort(link.FamilyOf(from))
	}
	o.e.Receive(d)
	clear(packet) // the engine may keep no reference to it
}

func (o *ordeal) publication() *Publication {
	if len(o.publications) == 0 {
		return nil
	}
	return o.publications[len(o.publications)-1-o.Below(min(len(o.publications), 6))]
}

func (o *ordeal) recordsFor(name wire.Name, spec Spec) []wire.Record {
	records := []wire.Record{o.record(name), o.record(name), wire.PointerRecord(o.name(), 0, name)}[:1+o.Below(3)]
	for _, r := range records {
		normalise(&r)
		o.onLink[r.Identity()] = o.onLink[r.Identity()] || spec.Interface != LocalOnly
		o.remote[r.Name.Key()] = o.remote[r.Name.Key()] || spec.AllowRemote
	}
	return records
}

func (o *ordeal) publish() {
	spec := Spec{
		Interface: o.scope(), Manner: fuzzscript.Pick(o.Script, Probed, Probed, KnownUnique, Yielding),
		Owner: Owner(o.Below(2)), AllowRemote: o.OneIn(8),
	}
	spec.Records = o.recordsFor(o.name(), spec)
	established, lost := false, false
	p, err := o.e.Publish(spec, func(outcome Outcome) {
		if lost || established && outcome.Conflict == nil {
			o.t.Fatalf("%v was told %+v after its last word", spec.Records, outcome)
		}
		established, lost = true, outcome.Conflict != nil
	})
	if err == nil {
		o.publications = append(o.publications, p)
	}
}

func (o *ordeal) update() {
	if p := o.publication(); p != nil && len(p.records) > 0 {
		_ = o.e.Update(p, o.recordsFor(p.records[0].Name, p.spec)) // a refusal must leave the engine sound too
	}
}

func (o *ordeal) withdraw() {
	if p := o.publication(); p != nil {
		o.e.Withdraw(p)
	}
}

func (o *ordeal) watch() {
	if len(o.watches) < 12 {
		w := &modelledWatch{t: o.t, query: Query{Question: o.question(), Interface: o.scope(), OneShot: o.OneIn(2)}, known: map[modelledAnswer]bool{}}
		w.Watch = o.e.Watch(w.query, w.heed)
		o.watches = append(o.watches, w)
	}
}

func (o *ordeal) changeWatch() {
	if len(o.watches) == 0 {
		return
	}
	w := fuzzscript.Pick(o.Script, o.watches...)
	if o.OneIn(2) {
		o.e.Pause(w.Watch, !w.paused)
		return
	}
	o.e.Stop(w.Watch)
	w.known, o.watches = nil, without(o.watches, w)
}

func (o *ordeal) doubt() {
	if o.OneIn(2) {
		o.e.Unreachable(1, netip.AddrFrom4([4]byte{192, 0, 2, byte(o.Below(3))}))
	} else {
		o.e.Reconfirm(o.scope(), o.anyRecord())
	}
}

func (o *ordeal) changeNetwork() {
	all := []link.Interface{ordealInterface(1), ordealInterface(2)}
	switch ifc := &all[o.Below(2)]; o.Below(7) {
	case 0:
		o.e.Wake()
	case 1:
		all = []link.Interface{*ifc}
	case 2:
		ifc.Joined[o.Below(2)] = false
	case 3:
		ifc.Connection++
	case 4:
		ifc.MTU, ifc.PortShared = 576, true
	}
	o.e.SetInterfaces(all)
}

func ordealOwnPort(family link.Family) netip.AddrPort {
	return netip.AddrPortFrom(ordealInterface(1).Addresses[family].Addr(), link.Port)
}
