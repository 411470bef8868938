// Package gateway is the door for ordinary DNS clients, wherever they are.
//
// It answers names in local. from the links, and each link's delegated zones
// as a Discovery Proxy, with DNS Push. Other names go to the host's servers.
//
// A bare § in this package refers to RFC 8766.
package gateway

import (
	"cmp"
	"crypto/tls"
	"log/slog"
	"sync/atomic"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/offlink"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/wire"
)

// Gateway serves one stack. Its methods are called from outside the stack's loop, one at a time.
type Gateway struct {
	stack    *discovery.Stack
	log      *slog.Logger
	server   *dnsserver.Server
	finder   *offlink.Finder
	upstream *upstream

	settings atomic.Pointer[settings]
	pushPort atomic.Uint32 // 0 without TLS
	attached attached

	forLink, forUpstream waitingRoom
	counters             counters
	subscribers          subscribers
	// recommended belongs to the stack's loop.
	recommended map[recommendation]discovery.Registration
}

// settings is a [Config] made ready for use. It never changes.
type settings struct {
	Config
	zones map[wire.Key]*zone
	local *zone
	rates map[string]int
}

func prepare(config Config) *settings {
	s := &settings{Config: config, zones: map[wire.Key]*zone{}, rates: map[string]int{}}
	s.local = &zone{apex: discovery.LocalDomain, soa: newSOA(discovery.LocalDomain, discovery.LocalDomain, wire.Name{})}
	for _, link := range config.Links {
		s.rates[link.Interface] = link.QueryRate
		for _, apex := range link.Zones() {
			s.zones[apex.Key()] = &zone{apex: apex, link: &link, soa: newSOA(apex, config.Name, config.Contact)}
		}
	}
	return s
}

// New returns a gateway that is not yet listening.
func New(stack *discovery.Stack, config Config, log *slog.Logger) *Gateway {
	g := &Gateway{stack: stack, log: log, upstream: newUpstream(log), recommended: map[recommendation]discovery.Registration{}}
	g.settings.Store(prepare(config))
	g.upstream.configure(config.Resolver)
	g.finder = offlink.New(stack, g.queryRate, func() {
		g.upstream.resolver().Reset()
		g.recommend()
	})
	stack.Loop().Do(g.takeOnLinks)

	server := dnsserver.DefaultConfig()
	server.MaxPending = 3 * maxWaiting // so that each waiting room fills first, and not at the other's cost
	g.server = dnsserver.New(g, server, log)
	return g
}

// takeOnLinks is called in a step, for each new configuration.
func (g *Gateway) takeOnLinks() {
	for _, link := range g.settings.Load().Links {
		if _, inUse := g.finder.Index(link.Interface); !inUse {
			g.log.Warn("a gateway link is waiting for an interface that is not in use", "interface", link.Interface, "domain", link.Domain)
		}
	}
	g.recommend()
}

func (g *Gateway) queryRate(iface string) int {
	s := g.settings.Load()
	return cmp.Or(s.rates[iface], s.QueryRate, defaultQueryRate)
}

// Listen opens the sockets, and then looks for a loop through them.
func (g *Gateway) Listen() error {
	s := g.settings.Load()
	// TLS goes first, so that no client is told that there is no DNS Push.
	config := &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return g.settings.Load().Certificate, nil }}
	for _, address := range s.ListenTLS {
		bound, err := g.server.ListenTLS(address, config)
		if err != nil {
			return err
		}
		g.pushPort.CompareAndSwap(0, uint32(bound[0].Port()))
		for _, at := range bound {
			g.log.Info("gateway listening", "address", at, "transports", "tls")
		}
	}
	for _, address := range s.Listen {
		bound, err := g.server.Listen(address)
		if err != nil {
			return err
		}
		for _, at := range bound {
			g.log.Info("gateway listening", "address", at, "transports", "udp,tcp")
		}
	}
	g.checkForLoops()
	return nil
}

func (g *Gateway) checkForLoops() {
	if !g.settings.Load().NoForwarding {
		g.upstream.probe(wire.Name{})
	}
}

// Configure applies all but the addresses to listen on. Only the subscriptions that it affects end.
func (g *Gateway) Configure(config Config) {
	g.settings.Store(prepare(config))
	g.upstream.configure(config.Resolver)
	g.stack.Loop().Do(g.takeOnLinks)
	g.reviewSubscribers()
	g.checkForLoops()
}

// Close closes the sockets, and withdraws all that the gateway asks and publishes.
func (g *Gateway) Close() {
	g.server.Close()
	g.upstream.close()
	g.finder.Close()
	g.settings.Store(prepare(Config{}))
	g.stack.Loop().Do(g.recommend)
}
