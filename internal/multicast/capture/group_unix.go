//go:build unix

package capture

import (
	"cmp"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// groupSocket hides the differences between the IP versions.
type groupSocket struct {
	join    func(*net.Interface, net.Addr) error
	receive func([]byte) (size, iface, hopLimit int, from net.Addr, err error)
}

// openGroup joins the group. Unless there is a tap, it also reads the group's packets until it is closed.
func (l *Listener) openGroup(p path) (io.Closer, error) {
	conn, err := bindGroup(p, l.tap == nil)
	if err != nil {
		return nil, err
	}
	socket, err := newGroupSocket(conn, p.family)
	if err == nil {
		err = socket.join(&net.Interface{Index: p.index, Name: p.name}, net.UDPAddrFromAddrPort(p.family.Group()))
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	if l.tap == nil {
		l.readers.Go(func() { l.readGroup(socket, p) })
	}
	return conn, nil
}

// bindGroup makes the socket itself, since package net would bind the wildcard address in place of a group.
func bindGroup(p path, hear bool) (net.PacketConn, error) {
	domain, group := unix.AF_INET6, p.family.Group().Addr()
	var local unix.Sockaddr = &unix.SockaddrInet6{Port: link.Port, Addr: group.As16(), ZoneId: uint32(p.index)}
	if group.Is4() {
		domain, local = unix.AF_INET, &unix.SockaddrInet4{Port: link.Port, Addr: group.As4()}
	}
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "mdns")
	defer file.Close() // the connection has a copy
	if hear {
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bufferSize) // the default will do
		confine(fd, p.index)
		err = errors.Join(unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1))
		if err = errors.Join(err, unix.Bind(fd, local)); err != nil {
			return nil, err
		}
	}
	return net.FilePacketConn(file)
}

func newGroupSocket(conn net.PacketConn, family link.Family) (groupSocket, error) {
	if family == link.IPv4 {
		c := ipv4.NewPacketConn(conn)
		return groupSocket{c.JoinGroup, func(b []byte) (int, int, int, net.Addr, error) {
			size, control, from, err := c.ReadFrom(b)
			control = cmp.Or(control, &ipv4.ControlMessage{})
			return size, control.IfIndex, control.TTL, from, err
		}}, c.SetControlMessage(ipv4.FlagInterface|ipv4.FlagTTL, true)
	}
	c := ipv6.NewPacketConn(conn)
	return groupSocket{c.JoinGroup, func(b []byte) (int, int, int, net.Addr, error) {
		size, control, from, err := c.ReadFrom(b)
		control = cmp.Or(control, &ipv6.ControlMessage{})
		return size, control.IfIndex, control.HopLimit, from, err
	}}, c.SetControlMessage(ipv6.FlagInterface|ipv6.FlagHopLimit, true)
}

func (l *Listener) readGroup(socket groupSocket, p path) {
	for buffer := make([]byte, wire.MaxMessage); ; {
		size, iface, hopLimit, from, err := socket.receive(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if sender, ok := from.(*net.UDPAddr); ok && err == nil && iface == p.index {
			source := netip.AddrPortFrom(sender.AddrPort().Addr().Unmap().WithZone(""), uint16(sender.Port))
			l.deliver(Packet{
				Time: time.Now(), Interface: p.name, Source: source, Destination: p.family.Group(), HopLimit: uint8(hopLimit), Data: buffer[:size],
			})
		}
	}
}
