//go:build !linux || portable

// The tag "portable" builds the code of the other Unix systems on Linux, where it can be tested.

package oslink

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/hail/hail/internal/multicast/link"
)

const (
	hopLimit = 255 // RFC 6762 §11
	// bufferSize rides out a burst of announcements.
	bufferSize = 4 << 20
	// controlSize has room for the control messages of any system.
	controlSize = 256
)

// socket is port 5353 for one family, on every interface. Each system gives it
// the methods reportPaths, readPath, writePath, setMembership and selectInterface.
type socket struct {
	*net.UDPConn
	family link.Family
	failed failureFunc
	// zones holds each joined interface's name, by its index. Given a number for
	// a zone, package net would list the system's interfaces for every packet.
	zones sync.Map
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
	conn, err := net.ListenUDP([...]string{link.IPv4: "udp4", link.IPv6: "udp6"}[family], net.UDPAddrFromAddrPort(family.Group()))
	if err != nil {
		return nil, err
	}
	s := &socket{UDPConn: conn, family: family, failed: failed}
	// FreeBSD can have the loopback of multicast off by default.
	if v4, v6 := ipv4.NewPacketConn(conn), ipv6.NewPacketConn(conn); family == link.IPv4 {
		err = errors.Join(v4.SetTTL(hopLimit), v4.SetMulticastTTL(hopLimit), v4.SetMulticastLoopback(true))
	} else {
		err = errors.Join(v6.SetHopLimit(hopLimit), v6.SetMulticastHopLimit(hopLimit), v6.SetMulticastLoopback(true))
	}
	if err := errors.Join(err, s.reportPaths()); err != nil {
		conn.Close()
		return nil, err
	}
	// A BSD refuses a size over its limit, where Linux grants what it can.
	for size := bufferSize; size > link.MaxPacket && conn.SetReadBuffer(size) != nil; {
		size /= 2
	}
	return s, nil
}

func (s *socket) join(iface int) (leave func(), err error) {
	ifi, err := net.InterfaceByIndex(iface)
	if err == nil {
		err = s.setMembership(iface, true)
	}
	if err != nil {
		return nil, err
	}
	s.zones.Store(iface, ifi.Name)
	return func() {
		s.zones.Delete(iface)
		_ = s.setMembership(iface, false) // it has ended already if the interface or the socket has gone
	}, nil
}

// receive delivers packets until the socket is closed.
func (s *socket) receive(deliver func([]link.Datagram)) {
	// One failure is that packet's own, as when Windows refuses one that is too long. A run of them is the socket's.
	const failuresBeforeRest = 1000
	data, control, batch := make([]byte, link.MaxPacket), make([]byte, controlSize), make([]link.Datagram, 1)
	for failures := 0; ; {
		size, controlUsed, _, from, err := s.ReadMsgUDPAddrPort(data, control)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			if failures++; failures > failuresBeforeRest {
				time.Sleep(settleTime)
			}
			continue
		}
		failures = 0
		if iface, to := s.readPath(control[:controlUsed]); to.IsValid() {
			batch[0] = link.Datagram{
				Interface: iface, Data: data[:size],
				Source: netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port()), Destination: netip.AddrPortFrom(to.Unmap(), link.Port),
			}
			deliver(batch)
		}
	}
}

// send sends those of the datagrams that belong to the socket's family.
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
	to := d.Destination.Addr()
	if to.IsMulticast() { // FreeBSD has no control message that names the interface of an IPv4 packet
		if err := s.selectInterface(d.Interface); err != nil {
			return err
		}
	} else if zone, joined := s.zones.Load(d.Interface); joined && to.IsLinkLocalUnicast() {
		to = to.WithZone(zone.(string))
	}
	_, _, err := s.WriteMsgUDPAddrPort(d.Data, s.writePath(d.Interface, d.Source.Addr()), netip.AddrPortFrom(to, d.Destination.Port()))
	return err
}
