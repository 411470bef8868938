package netstack

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/adapters/gonet"

	"github.com/hail/hail"
)

// DialContext connects through the stack. The node has already looked up any name in .local.
func (t *transport) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := t.dial(ctx, network, address)
	if err == nil {
		return conn, nil
	}
	if inner, ok := errors.AsType[*net.OpError](err); ok {
		err = inner.Err
	}
	// Package gonet keeps only an error's text, and the node reconfirms a service on this one.
	if err.Error() == new(tcpip.ErrConnectionRefused).String() {
		err = syscall.ECONNREFUSED
	}
	return nil, &net.OpError{Op: "dial", Net: network + " " + address, Err: err}
}

func (t *transport) dial(ctx context.Context, network, address string) (net.Conn, error) {
	remote, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, fmt.Errorf("a userland stack reaches only addresses and names in .local: %w", errors.ErrUnsupported)
	}
	addr := remote.Addr().Unmap()
	to := tcpip.FullAddress{Addr: toStack(addr), Port: remote.Port()}
	if zone := addr.Zone(); zone != "" {
		all := t.interfaces()
		i := slices.IndexFunc(all, func(ifc hail.Interface) bool { return ifc.Name == zone })
		if i < 0 {
			return nil, fmt.Errorf("the userland stack has no interface %q", zone)
		}
		to.NIC = tcpip.NICID(all[i].Index)
	}
	switch network {
	case "tcp", "tcp4", "tcp6":
		return gonet.DialContextTCP(ctx, t.stack, to, protocolOf(addr))
	case "udp", "udp4", "udp6":
		return gonet.DialUDP(t.stack, nil, &to, protocolOf(addr))
	}
	return nil, net.UnknownNetworkError(network)
}
