package hail

import (
	"context"
	"net"
	"net/netip"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
)

// LookupNetIP finds a host's addresses. The network is "ip", "ip4" or "ip6".
// "printer" means "printer.local", or else what the search list makes of it. Once one IP version has answered, the
// other is waited for only briefly. It times out as [Node.Resolve] does.
func (n *Node) LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error) {
	if network != "ip" && network != "ip4" && network != "ip6" {
		return nil, discovery.Invalidf(`%q is not a network; valid ones are "ip", "ip4" and "ip6"`, network)
	}
	if addr, err := netip.ParseAddr(host); err == nil {
		if network == "ip4" && !addr.Is4() || network == "ip6" && addr.Is4() {
			return nil, discovery.Invalidf("%v is not an address of network %s", addr, network)
		}
		return []netip.Addr{addr}, nil
	}
	found, err := n.node.FindHost(ctx, host, node.AddressTypes(network))
	return found.Addresses, err
}

// LookupAddr finds the names, such as "printer.local.", of an address,
// on the link or else in DNS. It times out as [Node.Resolve] does.
func (n *Node) LookupAddr(ctx context.Context, addr netip.Addr) ([]string, error) {
	names, err := n.node.LookupAddr(ctx, addr)
	var texts []string
	for _, name := range names {
		texts = append(texts, name.String())
	}
	return texts, err
}

// DialContext is [net.Dialer.DialContext] for a program that must reach names
// in .local without the system's help. It suits [net/http.Transport].
//
// If the port refuses the connection, and this node has found a service there,
// the service is reconfirmed.
func (n *Node) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	return n.node.DialContext(ctx, network, address)
}

// DialService resolves an instance and connects to it, by TCP or UDP as its
// type says. If the port refuses the connection, the instance is reconfirmed.
func (n *Node) DialService(ctx context.Context, name, serviceType string) (net.Conn, error) {
	t, err := discovery.ParseType(serviceType)
	if err != nil {
		return nil, err
	}
	return n.node.DialService(ctx, name, t)
}
