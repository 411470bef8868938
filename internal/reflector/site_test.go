package reflector

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/link/simlink"
	"github.com/hail/hail/internal/simtest"
	"github.com/hail/hail/internal/wire"
)

var pass = simtest.Pass

// site is some simulated links. The kth is named by the kth letter, and has 10.k.0.0/24 and 2001:db8:k::/64.
type site struct {
	t          *testing.T
	a, b, c, d *lan
	log        simtest.Log
}

// lan is one link. Its scripted peer is host 1.
type lan struct {
	*simtest.Link
	site          *site
	name          string
	number, ports int

	mu      sync.Mutex
	packets []packet
}

type packet struct {
	*wire.Message
	link.Datagram
}

func run(t *testing.T, body func(*site)) {
	t.Helper()
	runSeeded(t, 1, body)
}

func runSeeded(t *testing.T, seed uint64, body func(*site)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { body(newSite(t, seed)) })
}

func newSite(t *testing.T, seed uint64) *site {
	s := &site{t: t}
	for i, l := range []**lan{&s.a, &s.b, &s.c, &s.d} {
		*l = &lan{Link: simtest.New(t, seed+uint64(i)<<32), site: s, name: string(rune('a' + i)), number: i + 1}
		(*l).address((*l).Peer)
		(*l).Tap((*l).keep)
	}
	return s
}

func (l *lan) keep(d link.Datagram) {
	m, err := wire.Parse(d.Data, wire.Multicast)
	if err != nil && d.Source.Addr() != netip.AddrFrom4([4]byte{10, byte(l.number), 0, 1}) {
		l.T.Errorf("%v sent a malformed packet: %v", d.Source, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if m != nil {
		l.packets = append(l.packets, packet{m, d})
	}
}

func (l *lan) address(port *simlink.Port) *simlink.Port {
	l.ports++
	port.SetAddresses(fmt.Sprintf("10.%d.0.%d/24", l.number, l.ports), fmt.Sprintf("2001:db8:%d::%d/64", l.number, l.ports), fmt.Sprintf("fe80::%d:%d/64", l.number, l.ports))
	return port
}

func (l *lan) plug(h *simlink.Host) *simlink.Port { return l.address(h.Plug(l.Network, l.name)) }

// take returns the packets since it was last called.
func (l *lan) take() []packet {
	l.mu.Lock()
	defer l.mu.Unlock()
	packets := l.packets
	l.packets = nil
	return packets
}

// reflected lists, sorted and once each, what reflectors have sent since the packets were last taken.
func (l *lan) reflected() []string {
	var lines []string
	for _, p := range l.take() {
		if trailOf(p.Message) == "" {
			continue
		}
		for _, q := range p.Questions {
			lines = append(lines, fmt.Sprintf("? %v %v", q.Name, q.Type))
		}
		for _, record := range p.Answers {
			mark := ""
			if !p.Flags.Has(wire.FlagQR) {
				mark = "known "
			} else if record.CacheFlush {
				mark = "!"
			}
			lines = append(lines, mark+record.String())
		}
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

func (l *lan) wantReflected(why string, want ...string) {
	l.T.Helper()
	if got := l.reflected(); !slices.Equal(got, want) {
		l.T.Errorf("%s: link %s got\n\t%s\nwant\n\t%s", why, l.name, strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
	}
}

func (l *lan) ask(name string, kind wire.Type, known ...string) {
	m := &wire.Message{Questions: []wire.Question{{Name: wire.MustParseName(name), Type: kind, Class: wire.ClassIN}}}
	for _, line := range known {
		m.Answers = append(m.Answers, simtest.Record(l.T, line))
	}
	l.Send(m)
}

func (s *site) forgetPackets() {
	for _, l := range []*lan{s.a, s.b, s.c, s.d} {
		l.take()
	}
}

// settle lets all that is under way end, and forgets the packets.
func (s *site) settle() {
	pass(15 * time.Second)
	s.forgetPackets()
}

func (s *site) wantSilence(why string, d time.Duration) {
	s.t.Helper()
	s.forgetPackets()
	if pass(d); len(s.a.packets)+len(s.b.packets)+len(s.c.packets)+len(s.d.packets) > 0 {
		s.t.Errorf("%s, but there are more packets: %q", why, slices.Concat(s.a.reflected(), s.b.reflected(), s.c.reflected(), s.d.reflected()))
	}
}

// wantNoConflicts goes further than names: no host may even have had to probe again.
func wantNoConflicts(t *testing.T, devices ...*device) {
	t.Helper()
	for _, d := range devices {
		d.do(func() {
			if n := d.Stats().Conflicts; n > 0 || d.Hostname().String() != d.hostname+".local." {
				t.Errorf("%s saw %d conflicts and is called %v", d.hostname, n, d.Hostname())
			}
		})
	}
}

// device is a host with a stack.
type device struct {
	*discovery.Stack
	t        *testing.T
	host     *simlink.Host
	hostname string
}

func (l *lan) device(hostname string, more ...*lan) *device {
	h := &simlink.Host{}
	for _, l := range append([]*lan{l}, more...) {
		l.plug(h)
	}
	return l.boot(h, hostname)
}

func (l *lan) boot(h *simlink.Host, hostname string) *device {
	return &device{l.Stack(h, discovery.Config{Settings: discovery.Settings{Hostname: hostname}}), l.T, h, hostname}
}

func (d *device) do(f func()) { d.Loop().Do(f) }

func (d *device) publish(instance, serviceType string, txt ...string) (registration discovery.Registration) {
	svc := discovery.Service{Instance: instance, Port: 631}
	err := svc.Parse(serviceType, nil, "", txt)
	if err == nil {
		d.do(func() { registration, err = d.Register(svc, func(discovery.Status) {}) })
	}
	if err != nil {
		d.t.Fatal(err)
	}
	return registration
}

// view is what a browser sees.
type view struct {
	*device
	instances map[wire.Key]string
	removals  int
}

func (d *device) browse(serviceTypes ...string) *view {
	v := &view{device: d, instances: map[wire.Key]string{}}
	types, err := discovery.ParseTypes(serviceTypes)
	if err == nil {
		d.do(func() { _, err = discovery.Browse(d.Stack, types, discovery.AllInterfaces, v) })
	}
	if err != nil {
		d.t.Fatal(err)
	}
	return v
}

func (v *view) Instance(key wire.Key, in *discovery.Instance) {
	if in == nil {
		delete(v.instances, key)
		v.removals++
		return
	}
	txt, _ := in.TXT.Strings()
	v.instances[key] = fmt.Sprintf("%s %v %v %v", in.Label(), in.SRV.Target, txt, in.Addresses)
	if len(in.Interfaces) > 1 {
		v.instances[key] += fmt.Sprint(" on ", in.Interfaces)
	}
}

func (v *view) Fail(err error) { v.t.Error(err) }

func (v *view) seen() (all []string) {
	v.do(func() {
		for _, line := range v.instances {
			all = append(all, line)
		}
	})
	slices.Sort(all)
	return all
}

func (v *view) want(why string, want ...string) {
	v.t.Helper()
	if got := v.seen(); !slices.Equal(got, want) {
		v.t.Errorf("%s: %s sees %q, want %q", why, v.hostname, got, want)
	}
}

// wantNames leaves out all but the instances' names.
func (v *view) wantNames(why string, want ...string) {
	v.t.Helper()
	got := v.seen()
	for i := range got {
		got[i], _, _ = strings.Cut(got[i], " ")
	}
	if !slices.Equal(got, want) {
		v.t.Errorf("%s: %s sees %q, want %q", why, v.hostname, got, want)
	}
}

// router is a device with a reflector.
type router struct {
	*device
	reflector *Reflector
}

func (s *site) router(hostname string, rule Rule, links ...*lan) *router {
	r := &router{device: links[0].device(hostname, links[1:]...)}
	r.reflector = New(r.Stack, s.log.Logger())
	r.do(func() { r.SetCompanion(r.reflector) })
	r.configure(rule)
	return r
}

func (r *router) configure(rules ...Rule) {
	r.do(func() { r.reflector.Configure(Settings{Rules: rules}) })
}

func (r *router) stats() (stats Stats) {
	r.do(func() { stats = r.reflector.Stats() })
	return stats
}

func names(texts ...string) (all []wire.Name) {
	for _, text := range texts {
		all = append(all, wire.MustParseName(text))
	}
	return all
}

func printers(from, to string) Rule { return Rule{From: from, To: to, Types: names("_ipp._tcp.local")} }

func everything() Rule { return Rule{From: "*", To: "*", AllTypes: true, AllHosts: true} }
