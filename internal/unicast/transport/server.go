// Package transport carries one query to one DNS server and brings back its
// reply, over UDP, TCP (RFC 7766) or TLS (RFC 7858).
package transport

import (
	"fmt"
	"net/netip"
	"strings"
)

// Protocol is how a server is reached.
type Protocol uint8

// The protocols.
const (
	UDP Protocol = iota
	TCP
	TLS
)

func (p Protocol) String() string { return [...]string{"udp", "tcp", "tls"}[p] }

// Port is the protocol's usual port.
func (p Protocol) Port() uint16 {
	if p == TLS {
		return 853
	}
	return 53
}

// Server is where a query goes.
type Server struct {
	Addr     netip.AddrPort
	Protocol Protocol
	// Name is what a TLS server's certificate must be for. If empty, that is its address.
	Name string
}

// ParseServer reads [udp://|tcp://|tls://]ADDRESS[:PORT][#NAME].
func ParseServer(text string) (Server, error) {
	var s Server
	rest := strings.TrimSpace(text)
	for p := UDP; p <= TLS; p++ {
		if scheme, after, ok := strings.Cut(rest, "://"); ok && strings.EqualFold(scheme, p.String()) {
			s.Protocol, rest = p, after
			break
		}
	}
	rest, s.Name, _ = strings.Cut(rest, "#")
	if addr, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(rest, "["), "]")); err == nil {
		s.Addr = netip.AddrPortFrom(addr, s.Protocol.Port())
	} else if s.Addr, err = netip.ParseAddrPort(rest); err != nil || s.Addr.Port() == 0 {
		return Server{}, fmt.Errorf("bad server %q: want an IP address, as in 192.0.2.1, tcp://[2001:db8::1]:5300 or tls://192.0.2.1#dns.example", text)
	}
	if s.Name != "" && s.Protocol != TLS {
		return Server{}, fmt.Errorf("bad server %q: only a tls:// server has a #name", text)
	}
	return s, nil
}

// UnmarshalText is [ParseServer].
func (s *Server) UnmarshalText(text []byte) (err error) {
	*s, err = ParseServer(string(text))
	return err
}

// String writes what [ParseServer] reads.
func (s Server) String() string {
	text := s.Addr.String()
	if s.Protocol != UDP {
		text = s.Protocol.String() + "://" + text
	}
	if s.Name != "" {
		text += "#" + s.Name
	}
	return text
}
