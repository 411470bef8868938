package hail

import (
	"context"
	"iter"
	"net/netip"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/portmap"
)

// What can be wrong with a [PortMapping], for [errors.Is].
var (
	// ErrNoRouter means that there is no default IPv4 gateway, or that it speaks neither PCP nor NAT-PMP.
	ErrNoRouter = portmap.ErrNoRouter
	// ErrMappingRefused means that the router's policy forbids the mapping.
	ErrMappingRefused = portmap.ErrRefused
	// ErrDoubleNAT means that the port is mapped, but on a router that is itself behind a NAT.
	ErrDoubleNAT = portmap.ErrDoubleNAT
)

// PortRequest asks the router to forward a port to this host. The zero
// PortRequest maps nothing, and learns the router's external address.
type PortRequest struct {
	// Network is "tcp" or "udp".
	Network string
	Port    uint16
	// ExternalPort is a wish. If it is 0 or taken, the router chooses.
	ExternalPort uint16
	// Lifetime is how long the mapping outlives a program that vanishes. The default is two hours.
	Lifetime time.Duration
}

// PortMapping is how a mapping stands.
type PortMapping struct {
	// External is set if Err is nil or [ErrDoubleNAT].
	External netip.AddrPort
	// Err is trouble that may pass. The node keeps trying.
	Err error
}

// MapPort keeps a port mapped on the default IPv4 router, by PCP or NAT-PMP,
// for as long as the loop runs. It yields the mapping at first and at each change.
func (n *Node) MapPort(ctx context.Context, r PortRequest) iter.Seq2[PortMapping, error] {
	return func(yield func(PortMapping, error) bool) {
		protocol, known := map[string]portmap.Protocol{"": portmap.AddressOnly, "tcp": portmap.TCP, "udp": portmap.UDP}[r.Network]
		if !known {
			yield(PortMapping{}, discovery.Invalidf(`%q is not a network for a mapping; valid ones are "tcp" and "udp"`, r.Network))
			return
		}
		request := portmap.Request{Protocol: protocol, InternalPort: r.Port, ExternalPort: r.ExternalPort, Lifetime: r.Lifetime}
		for event, err := range n.node.MapPort(ctx, request) {
			if err != nil {
				yield(PortMapping{}, err)
			} else if !yield(PortMapping{event.Value.External, event.Value.Err}, nil) {
				return
			}
		}
	}
}
