package hail

import (
	"context"
	"net"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/multicast/link"
)

// Transport is UDP port 5353 on a network stack other than the system's.
// Package netstack has one for gVisor. See [Config.Transport].
//
// On each interface that it reports, a transport is in the group 224.0.0.251 if
// it has an IPv4 address, and in ff02::fb if it has an IPv6 one.
//
// If a transport also has the method DialContext of [net.Dialer], the node makes
// its connections with that.
type Transport interface {
	// Start reports the interfaces before it returns, and from then on packets
	// and changes. It is called once. If it fails, Close is not called.
	Start(TransportHandler) error
	// Send sends a packet from port 5353 with an IP TTL of 255, in fragments if
	// need be, or drops it. It must not block, call the handler or keep the
	// data. Calls never overlap, but may come before Start has returned.
	//
	// A multicast packet must also reach each transport on the same host, this one included.
	Send(Packet)
	// Close leaves the groups, and returns once the last call to the handler has.
	Close() error
}

// TransportHandler is the node's side of a [Transport]. Its methods may be
// called from any goroutine, may call Send, and keep none of their arguments.
type TransportHandler interface {
	// SetInterfaces gives all the interfaces that are up, each time that anything
	// about them changes. To say that one may have moved to another network,
	// leave it out and then give it again.
	SetInterfaces([]Interface)
	// Receive gives a packet that came to port 5353.
	Receive(Packet)
}

// Interface is a network interface of a [Transport].
type Interface struct {
	// Index is positive, and unique within the transport.
	Index int
	Name  string
	MTU   int
	// Addresses are those that can be used now, each with the prefix length of its link.
	Addresses []netip.Prefix
	// PortShared is set if another program had port 5353 first, so that unicast may go to it.
	PortShared bool
}

// Packet is the payload of a UDP packet, and its path.
type Packet struct {
	// Interface is the index of the one that it came in by, or must leave by.
	Interface int
	// Source is zero in a packet to send if the transport is to choose it.
	// Destination is the one in the IP header, which may be a group.
	Source, Destination netip.AddrPort
	Data                []byte
}

// transportDialer is the optional method of a [Transport].
type transportDialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// ownTransport fits a caller's transport to the engine's wider seam, which is then free to change.
type ownTransport struct{ Transport }

func fitTransport(t Transport) link.Transport {
	if t == nil {
		return nil
	}
	return ownTransport{t}
}

func (t ownTransport) Start(engine link.Handler) error { return t.Transport.Start(ownHandler{engine}) }

func (t ownTransport) Send(datagrams []link.Datagram) {
	for _, d := range datagrams {
		t.Transport.Send(Packet{Interface: d.Interface, Source: d.Source, Destination: d.Destination, Data: d.Data})
	}
}

type ownHandler struct{ engine link.Handler }

func (h ownHandler) SetInterfaces(all []Interface) {
	var usable []link.Interface
	for _, given := range all {
		ifc := link.Interface{Index: given.Index, Name: given.Name, MTU: given.MTU, PortShared: given.PortShared}
		for _, prefix := range given.Addresses {
			if prefix.IsValid() {
				ifc.Addresses, ifc.Joined[link.FamilyOf(prefix.Addr())] = append(ifc.Addresses, prefix), true
			}
		}
		repeated := slices.ContainsFunc(usable, func(other link.Interface) bool { return other.Index == ifc.Index })
		if ifc.Index > 0 && !repeated {
			usable = append(usable, ifc)
		}
	}
	h.engine.SetInterfaces(usable)
}

func (h ownHandler) Receive(p Packet) {
	h.engine.Receive([]link.Datagram{{Interface: p.Interface, Source: bare(p.Source), Destination: bare(p.Destination), Data: p.Data}})
}

// bare undoes what sockets add to an address: a zone, or the IPv6 form of an IPv4 address.
func bare(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap().WithZone(""), a.Port())
}
