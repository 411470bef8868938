package dnsserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// Address is where to listen. Without an IP address it is every one, of both families.
type Address struct {
	IP   netip.Addr
	Port uint16
}

// UnmarshalText reads ADDR:PORT, [ADDR]:PORT or :PORT.
func (a *Address) UnmarshalText(text []byte) error {
	trimmed := strings.TrimSpace(string(text))
	if digits, ok := strings.CutPrefix(trimmed, ":"); ok {
		if port, err := strconv.ParseUint(digits, 10, 16); err == nil {
			*a = Address{Port: uint16(port)}
			return nil
		}
	}
	parsed, err := netip.ParseAddrPort(trimmed)
	if err != nil {
		return fmt.Errorf("%q is not an address and port such as 192.0.2.1:53, [2001:db8::1]:53 or :53", text)
	}
	if parsed.Addr().IsMulticast() {
		return fmt.Errorf("%q is a multicast address; give one of this host's own, or :PORT for all", text)
	}
	*a = Address{parsed.Addr().Unmap(), parsed.Port()}
	return nil
}

// Listen serves UDP and TCP at an address, and returns what it has bound.
// Port 0 takes one that is free for both.
func (s *Server) Listen(address Address) ([]netip.AddrPort, error) {
	return eachFamily(address, func(at netip.AddrPort) (netip.AddrPort, error) {
		const tries = 10
		for try := 1; ; try++ {
			// TCP goes first. It fails if another server is there, with which UDP's sockets would silently share.
			listener, bound, err := listenTCP(at)
			if err != nil {
				return at, err
			}
			if err = s.listenUDP(bound); err == nil {
				s.serveListener(listener, nil)
				return bound, nil
			}
			if listener.Close(); at.Port() != 0 || try == tries {
				return at, err
			}
		}
	})
}

// ListenTLS serves DNS over TLS at an address, and returns what it has bound. RFC 7858.
func (s *Server) ListenTLS(address Address, config *tls.Config) ([]netip.AddrPort, error) {
	config = config.Clone()
	config.NextProtos = []string{"dot"} // RFC 9103 §7.1
	return eachFamily(address, func(at netip.AddrPort) (netip.AddrPort, error) {
		listener, bound, err := listenTCP(at)
		if err == nil {
			s.serveListener(listener, config)
		}
		return bound, err
	})
}

func eachFamily(address Address, listen func(netip.AddrPort) (netip.AddrPort, error)) ([]netip.AddrPort, error) {
	if address.IP.IsValid() {
		bound, err := listen(netip.AddrPortFrom(address.IP, address.Port))
		return []netip.AddrPort{bound}, err
	}
	bound4, err := listen(netip.AddrPortFrom(netip.IPv4Unspecified(), address.Port))
	if err != nil {
		return nil, err
	}
	bound6, err := listen(netip.AddrPortFrom(netip.IPv6Unspecified(), bound4.Port()))
	if errors.Is(err, syscall.EAFNOSUPPORT) { // a system without IPv6
		return []netip.AddrPort{bound4}, nil
	}
	return []netip.AddrPort{bound4, bound6}, err
}

// network names one family, so that [::] and 0.0.0.0 can both be bound.
func network(protocol string, at netip.AddrPort) string {
	if at.Addr().Is4() {
		return protocol + "4"
	}
	return protocol + "6"
}

func listenTCP(at netip.AddrPort) (net.Listener, netip.AddrPort, error) {
	config := net.ListenConfig{KeepAlive: -1} // idle connections end sooner than probes would start
	config.SetMultipathTCP(false)
	listener, err := config.Listen(context.Background(), network("tcp", at), at.String())
	if err != nil {
		return nil, at, err
	}
	return listener, netip.AddrPortFrom(at.Addr(), listener.Addr().(*net.TCPAddr).AddrPort().Port()), nil
}

func (s *Server) serveListener(listener net.Listener, config *tls.Config) {
	const pause = 50 * time.Millisecond // for descriptors to come free
	s.run(listener, func() {
		for {
			conn, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err == nil {
				client, _ := conn.RemoteAddr().(*net.TCPAddr)
				s.ServeConn(conn, client.AddrPort(), config)
				continue
			}
			if failures := &s.Counters.AcceptFailures; failures.Count(s.Now()) {
				s.log.Warn("cannot accept a connection", "error", err, "total", failures.Total())
			}
			time.Sleep(pause)
		}
	})
}
