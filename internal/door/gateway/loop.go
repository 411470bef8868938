package gateway

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/safetext"
	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

// A loop may pass through any number of forwarders, none of which passes on an
// EDNS option. So each server is asked for a name that nobody else would make
// up, and leads back here if the gateway is then asked for that name too.

const (
	probeInterval = 10 * time.Second // the least between two rounds at one server
	probeTimeout  = 3 * time.Second
	probeLabel    = "hail-loop-check"
)

// probe tries each server that has not been tried lately. A suspect other than
// the root is a name that was slow, and may be alone in leading back.
func (u *upstream) probe(suspect wire.Name) {
	servers, now := u.resolver().Settings().Servers, time.Now()
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.ctx.Err() != nil {
		return
	}
	maps.DeleteFunc(u.probed, func(_ netip.AddrPort, at time.Time) bool { return now.Sub(at) >= probeInterval })
	for address := range u.loops {
		if !isListed(servers, address) {
			u.noteLoop(address, false)
		}
	}
	for _, server := range servers {
		if _, lately := u.probed[server.Addr]; !lately {
			u.probed[server.Addr] = now
			u.tasks.Go(func() { u.examine(server, suspect) })
		}
	}
}

func isListed(servers []transport.Server, address netip.AddrPort) bool {
	return slices.ContainsFunc(servers, func(s transport.Server) bool { return s.Addr == address })
}

func (u *upstream) examine(server transport.Server, suspect wire.Name) {
	loops := u.leadsBack(server, wire.Name{})
	u.mu.Lock()
	u.noteLoop(server.Addr, loops)
	u.mu.Unlock()
	if !loops && !suspect.IsRoot() && u.leadsBack(server, suspect) {
		u.log.Error("forwarding loop: the name server sends this name back to the gateway, which has no zone for it",
			"server", server.Addr, "name", safetext.Escape(suspect.Key().Name().String()))
	}
}

// noteLoop needs u.mu.
func (u *upstream) noteLoop(server netip.AddrPort, loops bool) {
	switch {
	case loops == u.loops[server] || u.ctx.Err() != nil:
		return
	case loops:
		u.loops[server] = true
		u.log.Error("forwarding loop: this name server leads back to the gateway, which will not use it; "+
			"name another in resolver.servers, or set gateway.forward = false", "server", server)
	default:
		delete(u.loops, server)
		u.log.Info("the forwarding loop is gone", "server", server)
	}
	u.renew()
}

func (u *upstream) leadsBack(server transport.Server, under wire.Name) bool {
	name, err := under.Prepend(probeLabel, rand.Text())
	if err != nil {
		return false
	}
	ctx, cancel := context.WithCancelCause(u.ctx)
	defer cancel(nil)
	u.mu.Lock()
	u.probes[name.Key()] = cancel
	client := transport.Client{Dial: u.config.Dial, TLS: u.config.TLS}
	u.mu.Unlock()

	query := resolver.NewQuery(wire.Question{Name: name, Type: wire.TypeTXT, Class: wire.ClassIN}, false)
	_, _ = client.Once(ctx, transport.Request{Server: server, Message: query, Timeout: probeTimeout}) // only its return matters

	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.probes, name.Key())
	return errors.Is(context.Cause(ctx), errLoop)
}

// isProbe reports whether a name is that of a probe on its way, which has thereby come back.
func (u *upstream) isProbe(name wire.Name) bool {
	if first, _ := name.Cut(); !wire.EqualFold(first, probeLabel) {
		return false
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	returned := wire.Lookup(u.probes, name)
	if returned != nil {
		u.returns++
		returned(errLoop)
	}
	return returned != nil
}

// loopsFound returns the servers in use that lead back, and how many probes have returned.
func (u *upstream) loopsFound() (servers []netip.AddrPort, returns uint64) {
	listed := u.resolver().Settings().Servers
	u.mu.Lock()
	defer u.mu.Unlock()
	servers = slices.SortedFunc(maps.Keys(u.loops), netip.AddrPort.Compare)
	return slices.DeleteFunc(servers, func(address netip.AddrPort) bool { return !isListed(listed, address) }), u.returns
}
