// Package link is the seam between the Multicast DNS engine and a network.
// Package oslink fills it with real sockets and package simlink with a simulation.
package link

import (
	"net/netip"
	"time"
)

// Port is the UDP port of Multicast DNS. RFC 6762 §3.
const Port = 5353

// MaxPacket is the most bytes in a packet, IP and UDP headers included. RFC 6762 §17.
const MaxPacket = 9000

// Family is an IP version. On one link, each has a .local zone of its own. RFC 6762 §20.
type Family uint8

// The IP versions. They index arrays.
const (
	IPv4 Family = iota
	IPv6
)

// Families lists the IP versions.
var Families = [...]Family{IPv4, IPv6}

var groups = [...]netip.AddrPort{
	IPv4: netip.AddrPortFrom(netip.MustParseAddr("224.0.0.251"), Port),
	IPv6: netip.AddrPortFrom(netip.MustParseAddr("ff02::fb"), Port),
}

// FamilyOf returns addr's IP version.
func FamilyOf(addr netip.Addr) Family {
	if addr.Is4() {
		return IPv4
	}
	return IPv6
}

// Group is where Multicast DNS packets go. RFC 6762 §3.
func (f Family) Group() netip.AddrPort { return groups[f] }

// Overhead is the length of the IP and UDP headers.
func (f Family) Overhead() int { return [...]int{IPv4: 20 + 8, IPv6: 40 + 8}[f] }

func (f Family) String() string { return [...]string{IPv4: "IPv4", IPv6: "IPv6"}[f] }

// Datagram is a UDP packet to or from port 5353 of this host. Its addresses have no zone.
type Datagram struct {
	Interface int
	// Source may be left zero when sending, for the system to choose.
	Source      netip.AddrPort
	Destination netip.AddrPort
	Data        []byte
}

// Interface is a network interface that is ready for Multicast DNS.
type Interface struct {
	Index int
	Name  string
	MTU   int
	// Addresses are those that can be used now, each with its prefix length.
	Addresses []netip.Prefix
	// Joined says for each family whether its group can be reached.
	Joined [len(Families)]bool
	// Connection changes whenever the interface may have moved to another network.
	Connection uint32
	// PortShared is set if another program had port 5353 first, and so gets the unicast.
	PortShared bool
}

// Handler is told what happens on a network. Calls may come from any
// goroutine, and their arguments are not kept after they return.
type Handler interface {
	// SetInterfaces gives the whole truth each time.
	SetInterfaces([]Interface)
	Receive([]Datagram)
	// Unreachable reports that ARP or neighbour discovery got no answer.
	Unreachable(iface int, addr netip.Addr)
	// Resumed reports that the machine was suspended for that long.
	Resumed(slept time.Duration)
}

// Transport carries Multicast DNS packets, with IP TTL 255. It delivers a
// multicast packet to the sender's own host too, the sender included.
type Transport interface {
	// Start reports the interfaces before it returns, and all else until Close.
	Start(Handler) error
	// Send neither blocks nor calls the handler. What cannot be sent is dropped.
	Send([]Datagram)
	// Close returns once the last call to the handler has.
	Close() error
}
