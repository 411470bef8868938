package portmap

import (
	"errors"
	"net"
	"net/netip"
)

// Network is all that a Client needs from the system.
type Network interface {
	// Gateway returns the next hop of the default IPv4 route.
	Gateway() (netip.Addr, error)
	// Dial opens a UDP socket to a router, and tells its local address.
	Dial(router netip.AddrPort) (net.Conn, netip.Addr, error)
	// Listen opens a socket for what routers send to all hosts.
	Listen() (Announcements, error)
}

// Announcements is the part of [net.UDPConn] that receives them.
type Announcements interface {
	ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error)
	Close() error
}

var errNoRoute = errors.New("there is no default IPv4 gateway")

// System is this machine's own network.
type System struct{}

// Gateway reads the routing table.
func (System) Gateway() (netip.Addr, error) { return defaultGateway() }

// Dial connects the socket, so that the kernel drops what others send to it. RFC 6887 §8.3.
func (System) Dial(router netip.AddrPort) (net.Conn, netip.Addr, error) {
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(router))
	if err != nil {
		return nil, netip.Addr{}, err
	}
	return conn, conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), nil
}

// Listen shares its port with other clients on this machine. It need not join
// the all-hosts group, of which every interface is a member. RFC 1112 §4.
func (System) Listen() (Announcements, error) {
	return net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4allsys, Port: 5350})
}
