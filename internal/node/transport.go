package node

import (
	"context"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
)

func openOnTransport(ctx context.Context, cfg Config) (*Node, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	cfg.Unicast = nil // the resolver would use the system's sockets, behind the transport's back
	stack, err := discovery.NewStack(discovery.Config{
		Settings: cfg.Settings, Transport: filteredTransport{cfg.Transport, cfg.Filter}, Guest: true, Logger: cfg.Logger,
	})
	if err != nil {
		return nil, err
	}
	return New(stack), nil
}

// filteredTransport makes the choice of interfaces for a transport that reports them all.
type filteredTransport struct {
	link.Transport
	filter link.Filter
}

func (t filteredTransport) Start(handler link.Handler) error {
	return t.Transport.Start(filteredHandler{handler, t.filter})
}

type filteredHandler struct {
	link.Handler
	filter link.Filter
}

func (h filteredHandler) SetInterfaces(all []link.Interface) {
	allowed := func(prefix netip.Prefix) bool { return h.filter.AllowsAddress(prefix.Addr()) }
	h.Handler.SetInterfaces(slices.DeleteFunc(slices.Clone(all), func(ifc link.Interface) bool {
		return !h.filter.AllowsInterface(ifc.Name) || !slices.ContainsFunc(ifc.Addresses, allowed)
	}))
}
