package web

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/hail/hail/internal/wire"
)

// ParseAddress reads ADDR:PORT. A port with no address means the loopback, since the page has no login.
func ParseAddress(text string) (netip.AddrPort, error) {
	endpoint := strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(text), "http://"), "/")
	bare := strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(endpoint), "localhost:"), ":")
	if port, err := strconv.ParseUint(bare, 10, 16); err == nil {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(port)), nil
	}
	address, err := netip.ParseAddrPort(endpoint)
	if err != nil {
		return address, fmt.Errorf("%q is not an address for the web page: give a port, such as 8053, for this host alone, or one such as 0.0.0.0:8053 or [::]:8053", text)
	}
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port()), nil
}

// Listen keeps 0.0.0.0 to IPv4, which package net would take for both versions.
func Listen(address netip.AddrPort) (net.Listener, error) {
	network := "tcp"
	if address.Addr().Is4() {
		network = "tcp4"
	}
	listener, err := net.Listen(network, address.String())
	if err != nil {
		return nil, fmt.Errorf("cannot serve the web page: %w", err)
	}
	return listener, nil
}

// ParseHost checks a name by which the page may be asked for.
func ParseHost(text string) (string, error) {
	host := canonicalHost(text)
	if !isPlainHost(host) {
		return "", fmt.Errorf("%q is not a host name, such as nas.example.org", text)
	}
	return host, nil
}

func canonicalHost(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(strings.TrimSuffix(strings.TrimPrefix(host, "["), "]"), "."))
}

// isPlainHost reports whether a name in lower case means the same in a URL as it does in DNS.
func isPlainHost(host string) bool {
	return !slices.Contains(strings.Split(host, "."), "") && strings.Trim(host, "abcdefghijklmnopqrstuvwxyz0123456789-_.") == ""
}

// answersTo guards against DNS rebinding, by which a stranger's page reads ours under a name
// that the stranger controls. An address cannot be rebound. Anyone on the link can answer for
// this host's own name, so that will do only where the link could ask us directly anyway.
func (d *Door) answersTo(header string) bool {
	host := canonicalHost(header)
	if _, err := netip.ParseAddr(host); err == nil || host == "localhost" || slices.Contains(d.config.Hosts, host) {
		return true
	}
	name, err := wire.ParseName(host)
	own := false
	if err == nil && !d.loopback {
		d.loop.Do(func() {
			for _, h := range d.stack.HostNames() {
				label, _ := h.Name.Cut()
				own = own || h.Name.Equal(name) || wire.EqualFold(label, host)
			}
		})
	}
	return own
}
