//go:build unix && (!linux || portable)

package oslink

import (
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/hail/hail/internal/multicast/link"
)

// groupOptions is what x/net has for both families. It needs only an interface's index.
type groupOptions interface {
	JoinGroup(*net.Interface, net.Addr) error
	LeaveGroup(*net.Interface, net.Addr) error
	SetMulticastInterface(*net.Interface) error
}

func (s *socket) groupOptions() groupOptions {
	if s.family == link.IPv4 {
		return ipv4.NewPacketConn(s.UDPConn)
	}
	return ipv6.NewPacketConn(s.UDPConn)
}

func (s *socket) setMembership(iface int, member bool) error {
	change := s.groupOptions().LeaveGroup
	if member {
		change = s.groupOptions().JoinGroup
	}
	return change(&net.Interface{Index: iface}, net.UDPAddrFromAddrPort(s.family.Group()))
}

func (s *socket) selectInterface(iface int) error {
	return s.groupOptions().SetMulticastInterface(&net.Interface{Index: iface})
}

// reportPaths asks for each packet's interface and destination.
func (s *socket) reportPaths() error {
	if s.family == link.IPv4 {
		return ipv4.NewPacketConn(s.UDPConn).SetControlMessage(ipv4.FlagDst|ipv4.FlagInterface, true)
	}
	return ipv6.NewPacketConn(s.UDPConn).SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true)
}

func (s *socket) readPath(control []byte) (iface int, to netip.Addr) {
	var v4 ipv4.ControlMessage
	var v6 ipv6.ControlMessage
	switch {
	case s.family == link.IPv4 && v4.Parse(control) == nil:
		to, _ = netip.AddrFromSlice(v4.Dst)
		return v4.IfIndex, to
	case s.family == link.IPv6 && v6.Parse(control) == nil:
		to, _ = netip.AddrFromSlice(v6.Dst)
		return v6.IfIndex, to
	}
	return 0, to
}

// writePath returns the control message for a packet. from may be zero.
func (s *socket) writePath(iface int, from netip.Addr) []byte {
	if s.family == link.IPv4 {
		return writePath4(iface, from)
	}
	return (&ipv6.ControlMessage{IfIndex: iface, Src: from.AsSlice()}).Marshal()
}
