// Package netstack runs a [hail.Node] on gVisor's IP stack in place of the
// system's: on a stack that the program already has, or on a TAP device.
//
//	node, err := hail.Open(ctx, hail.Config{Transport: netstack.NewTransport(s)})
//
// It is a package of its own so that other programs link none of gVisor.
package netstack

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/hail/hail"
	"github.com/hail/hail/internal/multicast/link"
)

// pollInterval is how often the NICs are read, since a stack tells nobody of changes to them.
const pollInterval = time.Second

type transport struct {
	stack   *stack.Stack
	handler hail.TransportHandler
	sockets []*socket // one for each IP version that the stack has
	shared  bool
	stop    context.CancelFunc
	tasks   sync.WaitGroup

	reported []hail.Interface
}

// NewTransport returns a transport for one node. Several nodes may share a
// stack, each with a transport of its own, and they find each other.
//
// It uses every enabled NIC that has an address, but for the loopback, and
// notices changes within a second. The node's DialContext and DialService
// connect through the stack too. Closing the node leaves the stack as it was.
//
// The stack needs UDP. On Ethernet it also needs ARP, a route to each NIC's
// subnet, and IGMP and MLD enabled in the options of its network protocols, or
// a switch that snoops may keep Multicast DNS from it.
func NewTransport(s *stack.Stack) hail.Transport { return &transport{stack: s, stop: func() {}} }

func (t *transport) Start(handler hail.TransportHandler) error {
	if t.handler != nil {
		return errors.New("a transport serves only one node; make another with netstack.NewTransport")
	}
	t.handler = handler
	if err := t.listen(); err != nil {
		return errors.Join(err, t.Close())
	}
	t.refresh()

	var ctx context.Context
	ctx, t.stop = context.WithCancel(context.Background())
	t.tasks.Go(func() { t.poll(ctx) })
	for _, s := range t.sockets {
		t.tasks.Go(func() { s.receive(ctx, handler.Receive) })
	}
	return nil
}

func (t *transport) listen() error {
	for _, family := range link.Families {
		protocol := networkProtocols[family]
		if !t.stack.CheckNetworkProtocol(protocol) {
			continue
		}
		t.shared = t.shared || t.stack.FindTransportEndpoint(protocol, header.UDPProtocolNumber, stack.TransportEndpointID{LocalPort: link.Port}, 0) != nil
		s, err := listen(t.stack, family)
		if err != nil {
			return fmt.Errorf("cannot open UDP port %d for %v on the userland stack: %s", link.Port, family, err)
		}
		t.sockets = append(t.sockets, s)
	}
	if len(t.sockets) == 0 {
		return errors.New("the userland stack has neither IPv4 nor IPv6")
	}
	return nil
}

func (t *transport) Send(p hail.Packet) { send(t.stack, p) }

func (t *transport) Close() error {
	t.stop()
	t.tasks.Wait()
	for _, s := range t.sockets {
		s.joinOn(nil)
		s.Close()
	}
	return nil
}

func (t *transport) poll(ctx context.Context) {
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			t.refresh()
		}
	}
}

func (t *transport) refresh() {
	usable := t.interfaces()
	for _, s := range t.sockets {
		s.joinOn(usable)
	}
	if !reflect.DeepEqual(usable, t.reported) {
		t.reported = usable
		t.handler.SetInterfaces(usable)
	}
}

func (t *transport) interfaces() []hail.Interface {
	usable := []hail.Interface{}
	for id, nic := range t.stack.NICInfo() {
		// Flags.Up is always set. The addresses leave out those that are still tentative.
		if !nic.Flags.Running || nic.Flags.Loopback || len(nic.ProtocolAddresses) == 0 {
			continue
		}
		ifc := hail.Interface{Index: int(id), Name: cmp.Or(nic.Name, strconv.Itoa(int(id))), MTU: int(nic.MTU), PortShared: t.shared}
		for _, a := range nic.ProtocolAddresses {
			ifc.Addresses = append(ifc.Addresses, netip.PrefixFrom(fromStack(a.AddressWithPrefix.Address), a.AddressWithPrefix.PrefixLen))
		}
		usable = append(usable, ifc)
	}
	slices.SortFunc(usable, func(a, b hail.Interface) int { return a.Index - b.Index })
	return usable
}

var networkProtocols = [...]tcpip.NetworkProtocolNumber{link.IPv4: header.IPv4ProtocolNumber, link.IPv6: header.IPv6ProtocolNumber}

func protocolOf(addr netip.Addr) tcpip.NetworkProtocolNumber {
	return networkProtocols[link.FamilyOf(addr)]
}

// toStack turns the zero address into the stack's own zero address.
func toStack(addr netip.Addr) tcpip.Address { return tcpip.AddrFromSlice(addr.AsSlice()) }

func fromStack(addr tcpip.Address) netip.Addr {
	converted, _ := netip.AddrFromSlice(addr.AsSlice()) // the stack has only the two lengths, and none
	return converted
}
