//go:build !linux

package dnsserver

import (
	"net"
	"net/netip"
)

// listenUDP binds each of the machine's addresses in place of a wildcard, which
// is the one way on every system to answer from the address that was asked.
// RFC 2181 §4.1.
func (s *Server) listenUDP(at netip.AddrPort) error {
	if !at.Addr().IsUnspecified() {
		return s.bindUDP(at)
	}
	interfaces, err := net.Interfaces()
	for _, link := range interfaces {
		addresses, _ := link.Addrs() // it may just have gone
		for _, address := range addresses {
			prefix, err := netip.ParsePrefix(address.String())
			if err != nil || prefix.Addr().Is4() != at.Addr().Is4() || link.Flags&net.FlagUp == 0 {
				continue
			}
			ip := prefix.Addr()
			if ip.IsLinkLocalUnicast() {
				ip = ip.WithZone(link.Name)
			}
			if err := s.bindUDP(netip.AddrPortFrom(ip, at.Port())); err != nil {
				s.log.Warn("cannot serve UDP on one address", "error", err)
			}
		}
	}
	return err
}

func (s *Server) bindUDP(at netip.AddrPort) error {
	conn, err := net.ListenUDP(network("udp", at), net.UDPAddrFromAddrPort(at))
	if err == nil {
		s.ServePackets(conn)
	}
	return err
}
