package reflector_test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hail/hail/internal/lab"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

func TestMain(m *testing.M) { os.Exit(lab.Main(m)) }

// lan is one link. The nth has the bridge lanN, 10.N.0.0/24 and 2001:db8:N::/64, and hosts call their interface there lanN.
type lan struct {
	t      *testing.T
	lab    *lab.Lab
	name   string
	number int
	hosts  int
	// spy is host 1's socket for IPv4.
	spy *net.UDPConn

	mu      sync.Mutex
	packets []packet
	last    time.Time
}

type packet struct {
	*wire.Message
	from netip.Addr
}

func (p packet) reflected() bool {
	_, marked := p.EDNS()
	return marked
}

func newLANs(t *testing.T, l *lab.Lab, count int) []*lan {
	var all []*lan
	for n := 1; n <= count; n++ {
		next := &lan{t: t, lab: l, name: fmt.Sprint("lan", n), number: n}
		l.IP("link add "+next.name+" type bridge mcast_snooping 0", "link set "+next.name+" up")
		next.listen(hostOn(next))
		all = append(all, next)
	}
	return all
}

// hostOn adds a host that is on these links and no other.
func hostOn(lans ...*lan) *lab.Host {
	h := lans[0].lab.Host(lab.DualStack)
	h.IP("link del eth0")
	for _, l := range lans {
		l.plug(h)
	}
	return h
}

func (l *lan) plug(h *lab.Host) {
	l.hosts++
	port := h.Port + l.name
	l.lab.IP(fmt.Sprintf("link add %s type veth peer name via%s netns %d", port, l.name, h.PID), "link set "+port+" master "+l.name+" up")
	h.IP("link set via"+l.name+" name "+l.name,
		fmt.Sprintf("addr add 10.%d.0.%d/24 dev %s", l.number, l.hosts, l.name),
		fmt.Sprintf("addr add 2001:db8:%d::%d/64 dev %s nodad", l.number, l.hosts, l.name), "link set "+l.name+" up")
	lab.Eventually(l.t, h.Name+" is on "+l.name, func() bool {
		state := h.Output("ip", "addr", "show", "dev", l.name)
		return strings.Contains(state, "state UP") && strings.Contains(state, "fe80::")
	})
}

// listen keeps every multicast packet of both families.
func (l *lan) listen(h *lab.Host) {
	for _, family := range link.Families {
		var conn *net.UDPConn
		h.InNetwork(func() error {
			ifc, err := net.InterfaceByName(l.name)
			if err == nil {
				conn, err = net.ListenMulticastUDP([]string{"udp4", "udp6"}[family], ifc, net.UDPAddrFromAddrPort(family.Group()))
			}
			return err
		})
		l.t.Cleanup(func() { conn.Close() })
		if family == link.IPv4 {
			l.spy = conn
		}
		go l.keep(conn)
	}
}

func (l *lan) keep(conn *net.UDPConn) {
	for buffer := make([]byte, link.MaxPacket); ; {
		size, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		m, err := wire.Parse(buffer[:size], wire.Multicast)
		if err != nil {
			l.t.Errorf("%v sent a malformed packet: %v", from, err)
			continue
		}
		l.mu.Lock()
		l.packets, l.last = append(l.packets, packet{m, from.Addr()}), time.Now()
		l.mu.Unlock()
	}
}

// take returns the packets since it was last called.
func (l *lan) take() []packet {
	l.mu.Lock()
	defer l.mu.Unlock()
	packets := l.packets
	l.packets = nil
	return packets
}

func (l *lan) askForPrinters() {
	question := wire.Question{Name: wire.MustParseName("_ipp._tcp.local"), Type: wire.TypePTR, Class: wire.ClassIN}
	query, _ := (&wire.Message{Questions: []wire.Question{question}}).Append(nil, wire.Multicast)
	if _, err := l.spy.WriteToUDPAddrPort(query, link.IPv4.Group()); err != nil {
		l.t.Fatal(err)
	}
}

// awaitSilence waits for a pause on all the links that is longer than any in a series of announcements.
func awaitSilence(lans []*lan) {
	lans[0].t.Helper()
	const pause = 2500 * time.Millisecond
	began := time.Now()
	lab.Eventually(lans[0].t, "the links are silent", func() bool {
		return time.Since(began) >= pause && !slices.ContainsFunc(lans, func(l *lan) bool {
			l.mu.Lock()
			defer l.mu.Unlock()
			return time.Since(l.last) < pause
		})
	})
}

// router is a hail daemon with reflector rules.
type router struct {
	*lab.Process
	host   *lab.Host
	config string
}

func startRouter(rules string, lans ...*lan) *router {
	r := &router{host: hostOn(lans...), config: lans[0].lab.File("hail.toml", rules)}
	r.Process = r.host.Start("hail", "daemon", "--state-dir", "/run/hail", "--config", r.config)
	r.Stderr.Await("msg=listening")
	return r
}

// device is a host with stock Avahi.
type device struct {
	*lab.Host
	avahi *lab.Process
}

func (l *lan) device(hostname string) *device {
	h := hostOn(l)
	return &device{h, h.StartAvahi(hostname)}
}

func (d *device) publish(instance, serviceType string) *lab.Process {
	p := d.Start("avahi-publish", "-s", instance, serviceType, "631", "v=1")
	p.Stderr.Await("^Established under name '" + instance + "'")
	return p
}

// browse resolves all that it finds.
func (d *device) browse(what string) *lab.Process {
	return d.Start("stdbuf", "-oL", "avahi-browse", "-rpk", what)
}

// wantUndisturbed checks that no Avahi has had to rename or probe again, or has complained of a packet.
func wantUndisturbed(t *testing.T, devices ...*device) {
	t.Helper()
	for _, d := range devices {
		log := strings.ToLower(d.avahi.Stderr.String())
		if strings.Contains(log, "conflict") || strings.Contains(log, "invalid") || strings.Contains(log, "packet") {
			t.Errorf("Avahi on %s says:\n%s", d.Name, log)
		}
	}
}
