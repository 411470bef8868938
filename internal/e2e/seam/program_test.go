package seam

import (
	"bytes"
	"context"
	"crypto/rand"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/multicast/link"
)

func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for ctx := patiently(t); !done(); time.Sleep(2 * time.Millisecond) {
		if ctx.Err() != nil {
			t.Fatalf("waited in vain until %s", what)
		}
	}
}

// program stands where a node would, and keeps all that its transport tells it.
type program struct {
	hail.Transport
	t     *testing.T
	close func()

	// mu is held during Send, as a node's lock is, so a Send that calls the handler hangs.
	mu         sync.Mutex
	interfaces []hail.Interface
	packets    []hail.Packet
	hold       chan chan struct{}
}

func start(t *testing.T, transport hail.Transport) *program {
	t.Helper()
	p := &program{Transport: transport, t: t}
	if err := transport.Start(p); err != nil {
		t.Fatal(err)
	}
	p.close = sync.OnceFunc(func() {
		if err := transport.Close(); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(p.close)
	if ifc := p.iface(); ifc.Index <= 0 || ifc.Name == "" || ifc.MTU != 1500 {
		t.Fatalf("Start returned with the interface %+v", ifc)
	}
	p.awaitBothFamilies()
	return p
}

func (p *program) SetInterfaces(all []hail.Interface) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(all) > 1 {
		p.t.Errorf("a host with one interface reports %+v", all)
	}
	p.interfaces = slices.Clone(all)
}

func (p *program) Receive(packet hail.Packet) {
	p.mu.Lock()
	packet.Data = bytes.Clone(packet.Data)
	hold := p.hold
	p.packets, p.hold = append(p.packets, packet), nil
	p.mu.Unlock()
	if hold != nil {
		<-<-hold
	}
}

// holdHandler makes the next Receive take a channel, and wait until that is closed.
func (p *program) holdHandler() chan<- chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.hold = make(chan chan struct{})
	return p.hold
}

func (p *program) iface() hail.Interface {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.interfaces) == 0 {
		return hail.Interface{}
	}
	return p.interfaces[0]
}

// port is where the program is reached, and what it sends from by default.
func (p *program) port(family link.Family) netip.AddrPort {
	for _, prefix := range p.iface().Addresses {
		if addr := prefix.Addr(); link.FamilyOf(addr) == family && (addr.Is4() || addr.IsLinkLocalUnicast()) {
			return netip.AddrPortFrom(addr, link.Port)
		}
	}
	return netip.AddrPort{}
}

func (p *program) awaitBothFamilies() {
	p.t.Helper()
	eventually(p.t, "both IP versions are ready", func() bool { return p.port(link.IPv4).IsValid() && p.port(link.IPv6).IsValid() })
}

// send returns the data that it sent, which is unlike any other.
func (p *program) send(to netip.AddrPort, size int) []byte {
	data := make([]byte, size)
	rand.Read(data)
	packet := hail.Packet{Interface: p.iface().Index, Destination: to, Data: bytes.Clone(data)}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.Send(packet)
	clear(packet.Data) // as a node reuses its buffer
	return data
}

func (p *program) received(data []byte) []hail.Packet {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.packets), func(packet hail.Packet) bool { return !bytes.Equal(packet.Data, data) })
}

func (p *program) await(data []byte) hail.Packet {
	p.t.Helper()
	eventually(p.t, "the packet comes", func() bool { return len(p.received(data)) > 0 })
	return p.received(data)[0]
}

// exposed is one of the engine's own transports behind the public seam.
type exposed struct{ link.Transport }

func (e exposed) Start(handler hail.TransportHandler) error {
	return e.Transport.Start(exposedHandler{handler})
}

func (e exposed) Send(p hail.Packet) { e.Transport.Send([]link.Datagram{link.Datagram(p)}) }

type exposedHandler struct{ public hail.TransportHandler }

func (exposedHandler) Unreachable(int, netip.Addr) {}
func (exposedHandler) Resumed(time.Duration)       {}

func (h exposedHandler) Receive(datagrams []link.Datagram) {
	for _, d := range datagrams {
		h.public.Receive(hail.Packet(d))
	}
}

func (h exposedHandler) SetInterfaces(all []link.Interface) {
	var public []hail.Interface
	for _, ifc := range all {
		public = append(public, hail.Interface{Index: ifc.Index, Name: ifc.Name, MTU: ifc.MTU, Addresses: ifc.Addresses, PortShared: ifc.PortShared})
	}
	h.public.SetInterfaces(public)
}
