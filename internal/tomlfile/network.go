package tomlfile

import (
	"fmt"
	"net/netip"
	"strings"
)

// Network is a prefix, or one address.
type Network struct{ netip.Prefix }

// UnmarshalText refuses what could be read either way.
func (n *Network) UnmarshalText(text []byte) error {
	trimmed := strings.TrimSpace(string(text))
	prefix, err := netip.ParsePrefix(trimmed)
	if addr, addrErr := netip.ParseAddr(trimmed); addrErr == nil {
		prefix, err = netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	switch {
	case err != nil:
		return fmt.Errorf("%q is not an address, or a network such as 192.0.2.0/24", text)
	case prefix.Addr().Is4In6():
		return fmt.Errorf("write %q in IPv4 form", text)
	case prefix != prefix.Masked():
		return fmt.Errorf("%q is ambiguous: write the network %v or the address %v", text, prefix.Masked(), prefix.Addr())
	}
	n.Prefix = prefix
	return nil
}
