package gateway

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

// The addresses are read again for a client in no known network, since a container may
// start just after its bridge, and less often to notice that a network has gone.
const (
	attachedRetry = 100 * time.Millisecond
	attachedLife  = 5 * time.Second
)

// attached knows the networks of all this host's interfaces, even the tunnels
// and bridges on which it speaks no Multicast DNS. It does nothing while nobody asks.
type attached struct {
	mu       sync.Mutex
	networks []netip.Prefix
	read     time.Time
}

// trusts reports whether a client may ask anything.
func (g *Gateway) trusts(s *settings, client netip.Addr, now time.Time) bool {
	if client.IsLoopback() || within(s.Allow, client) {
		return true
	}
	private := client.IsPrivate() || client.IsLinkLocalUnicast()
	return private && !s.NoAttached && g.attached.has(client, now, s.Resolver.Addresses)
}

func within(networks []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(addr) })
}

func (a *attached) has(client netip.Addr, now time.Time, list func() ([]net.Addr, error)) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	known, age := within(a.networks, client), now.Sub(a.read)
	if list == nil || age < attachedRetry || known && age < attachedLife {
		return known
	}
	addresses, _ := list() // without them, nobody is attached
	a.networks, a.read = nil, now
	for _, address := range addresses {
		if network, err := netip.ParsePrefix(address.String()); err == nil {
			a.networks = append(a.networks, network)
		}
	}
	return within(a.networks, client)
}
