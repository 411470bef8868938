package hail

import (
	"context"
	"log/slog"
	"net/netip"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/node"
)

// Config describes a [Node]. The zero Config suits most programs.
type Config struct {
	// Socket is the daemon to use: a path, or tcp://127.0.0.1:PORT. If it is
	// empty, Open tries $DNSSD_UDS_PATH and the standard paths, and embeds an
	// engine if none is listening.
	Socket string
	// Embedded runs an engine in this program even if there is a daemon.
	Embedded bool
	// Transport embeds an engine that uses it in place of the system's sockets,
	// and so knows only names in .local. Closing the node closes it.
	Transport Transport

	// Interfaces are the names, or patterns such as "eth*", of the interfaces to
	// use. By default all are, but for the loopback, tunnels and bridge ports.
	// An embedded engine follows interfaces as they come and go; with a daemon,
	// a choice made here is of those that are up when Open is called.
	Interfaces, ExcludeInterfaces []string
	// Networks leaves out the interfaces with no address in them. An embedded
	// engine also publishes only the addresses that are in them.
	Networks, ExcludeNetworks []netip.Prefix

	// Hostname is the name in .local that an embedded engine claims once it
	// publishes a service. By default it is the system's name with a random
	// suffix, which cannot clash with another responder on this host.
	Hostname string
	// CacheRecords and CacheBytes bound an embedded engine's cache. By default
	// they are 500,000 and 128 MiB.
	CacheRecords, CacheBytes int

	// DNS is for an embedded engine's names outside .local.
	DNS DNSConfig

	// Logger hears of renames, faults and changes of interface. By default nothing is logged.
	Logger *slog.Logger
}

// Node publishes and finds services. It is safe for concurrent use.
//
// If a node's daemon restarts, the node connects again, publishes again and
// carries on with its queries, which report only what really changed.
type Node struct {
	node *node.Node
}

// Open returns a node. The context bounds only the call; the node lasts until [Node.Close].
func Open(ctx context.Context, cfg Config) (*Node, error) {
	if cfg.CacheRecords < 0 || cfg.CacheBytes < 0 {
		return nil, discovery.Invalidf("a cache limit cannot be negative")
	}
	if cfg.Transport != nil && len(cfg.DNS.Servers)+len(cfg.DNS.TrustAnchors)+len(cfg.DNS.Domains) > 0 {
		return nil, discovery.Invalidf("a transport carries only Multicast DNS, so the node can have no DNS settings")
	}
	unicast, err := cfg.DNS.settings()
	if err != nil {
		return nil, err
	}
	n, err := node.Open(ctx, node.Config{
		Socket: cfg.Socket, Embedded: cfg.Embedded, Logger: cfg.Logger,
		Settings: discovery.Settings{
			Hostname: cfg.Hostname, Unicast: unicast,
			Filter: link.Filter{
				Interfaces: cfg.Interfaces, ExcludeInterfaces: cfg.ExcludeInterfaces,
				Networks: cfg.Networks, ExcludeNetworks: cfg.ExcludeNetworks,
			},
			Limits: mdns.Limits{CacheRecords: cfg.CacheRecords, CacheBytes: cfg.CacheBytes},
		},
		Transport: fitTransport(cfg.Transport),
	})
	if err != nil {
		return nil, err
	}
	if dialer, ok := cfg.Transport.(transportDialer); ok {
		n.Dial = dialer.DialContext
	}
	return &Node{n}, nil
}

// Close says goodbye for all that the node published, ends its queries with
// [ErrClosed], and frees its goroutines and sockets. It is safe to repeat.
func (n *Node) Close() error { return n.node.Close() }
