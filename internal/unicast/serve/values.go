package serve

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/hail/hail/internal/tomlfile"
	"github.com/hail/hail/internal/wire"
)

// The values of a configuration file check themselves as they are read, so that a fault has its line.

type name struct{ wire.Name }

func (n *name) UnmarshalText(text []byte) (err error) {
	if n.Name, err = wire.ParseName(strings.TrimSpace(string(text))); err != nil {
		return fmt.Errorf("the name %q: %w", text, err)
	}
	return nil
}

type networks []tomlfile.Network

// contain is nil if there are none.
func (list networks) contain() func(netip.Addr) bool {
	if len(list) == 0 {
		return nil
	}
	return func(addr netip.Addr) bool {
		return slices.ContainsFunc(list, func(n tomlfile.Network) bool { return n.Contains(addr) })
	}
}

// endpoint is an address, with a port unless that is 53.
type endpoint struct{ netip.AddrPort }

func (e *endpoint) UnmarshalText(text []byte) error {
	const dnsPort = 53
	trimmed := strings.TrimSpace(string(text))
	parsed, err := netip.ParseAddrPort(trimmed)
	if addr, addrErr := netip.ParseAddr(trimmed); addrErr == nil {
		parsed, err = netip.AddrPortFrom(addr, dnsPort), nil
	}
	if err != nil || parsed.Port() == 0 {
		return fmt.Errorf("%q is not an address such as 192.0.2.1, 192.0.2.1:5300 or [2001:db8::1]:5300", text)
	}
	e.AddrPort = netip.AddrPortFrom(parsed.Addr().Unmap(), parsed.Port())
	return nil
}

// secret is a key in base64. Its errors do not repeat it.
type secret struct{ bytes []byte }

func (s *secret) UnmarshalText(text []byte) (err error) {
	s.bytes, err = base64.StdEncoding.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	if err != nil || len(s.bytes) == 0 {
		return errors.New("the secret is not base64")
	}
	return nil
}
