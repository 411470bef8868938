//go:build !linux

package oslink

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/hail/hail/internal/multicast/link"
)

const hopLimit = 255 // RFC 6762 §11

// socket is port 5353 for one family, on every interface. Exactly one of v4 and v6 is set.
type socket struct {
	net.PacketConn
	family link.Family
	v4     *ipv4.PacketConn
	v6     *ipv6.PacketConn
	failed failureFunc
}

// portInUse tries for the port alone, as RFC 6762 §15.1 suggests.
func portInUse() bool {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{Port: link.Port})
	if err == nil {
		conn.Close()
	}
	return err != nil
}

func listen(family link.Family, _ bool, failed failureFunc) (*socket, error) {
	// Given a group, package net binds the wildcard address and lets others share the port.
	conn, err := net.ListenPacket([...]string{link.IPv4: "udp4", link.IPv6: "udp6"}[family], family.Group().String())
	if err != nil {
		return nil, err
	}
	s := &socket{PacketConn: conn, family: family, failed: failed}
	if family == link.IPv4 {
		s.v4 = ipv4.NewPacketConn(conn)
		err = errors.Join(s.v4.SetControlMessage(ipv4.FlagDst|ipv4.FlagInterface, true),
			s.v4.SetTTL(hopLimit), s.v4.SetMulticastTTL(hopLimit), s.v4.SetMulticastLoopback(true))
	} else {
		s.v6 = ipv6.NewPacketConn(conn)
		err = errors.Join(s.v6.SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface, true),
			s.v6.SetHopLimit(hopLimit), s.v6.SetMulticastHopLimit(hopLimit), s.v6.SetMulticastLoopback(true))
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return s, nil
}

type groupJoiner interface {
	JoinGroup(*net.Interface, net.Addr) error
	LeaveGroup(*net.Interface, net.Addr) error
}

func (s *socket) join(iface int) (leave func(), err error) {
	ifi, err := net.InterfaceByIndex(iface)
	if err != nil {
		return nil, err
	}
	var conn groupJoiner = s.v6
	if s.v4 != nil {
		conn = s.v4
	}
	group := net.UDPAddrFromAddrPort(s.family.Group())
	return func() { _ = conn.LeaveGroup(ifi, group) }, conn.JoinGroup(ifi, group)
}

func (s *socket) receive(deliver func([]link.Datagram)) {
	buffer := make([]byte, link.MaxPacket)
	for {
		n, iface, to, from, err := s.read(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		source, isUDP := from.(*net.UDPAddr)
		if destination, ok := netip.AddrFromSlice(to); ok && isUDP && err == nil {
			deliver([]link.Datagram{{
				Interface:   iface,
				Source:      netip.AddrPortFrom(source.AddrPort().Addr().Unmap().WithZone(""), uint16(source.Port)),
				Destination: netip.AddrPortFrom(destination.Unmap(), link.Port),
				Data:        buffer[:n],
			}})
		}
	}
}

func (s *socket) read(buffer []byte) (n, iface int, to net.IP, from net.Addr, err error) {
	if s.v4 != nil {
		var control *ipv4.ControlMessage
		if n, control, from, err = s.v4.ReadFrom(buffer); control != nil {
			iface, to = control.IfIndex, control.Dst
		}
	} else {
		var control *ipv6.ControlMessage
		if n, control, from, err = s.v6.ReadFrom(buffer); control != nil {
			iface, to = control.IfIndex, control.Dst
		}
	}
	return n, iface, to, from, err
}

func (s *socket) send(datagrams []link.Datagram) {
	for _, d := range datagrams {
		if link.FamilyOf(d.Destination.Addr()) != s.family {
			continue
		}
		if err := s.write(d); err != nil {
			s.failed(d.Interface, d.Destination.Addr(), err)
		}
	}
}

func (s *socket) write(d link.Datagram) error {
	to, from := net.UDPAddrFromAddrPort(d.Destination), d.Source.Addr().AsSlice()
	if s.v6 != nil {
		_, err := s.v6.WriteTo(d.Data, &ipv6.ControlMessage{IfIndex: d.Interface, Src: from}, to)
		return err
	}
	// Not every system takes the interface of an IPv4 packet from a control message.
	ifi, err := net.InterfaceByIndex(d.Interface)
	if err == nil {
		err = s.v4.SetMulticastInterface(ifi)
	}
	if err == nil {
		_, err = s.v4.WriteTo(d.Data, &ipv4.ControlMessage{Src: from}, to)
	}
	return err
}
