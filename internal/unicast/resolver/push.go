package resolver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/hail/hail/internal/unicast/push"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

// Of a zone's servers for DNS Push, and of each one's addresses in one family, only so many are tried.
const maxPushServers, maxPushAddresses = 8, 3

// discoverPush finds the servers that offer DNS Push for a name. RFC 8765 §6.1.
func (r *Resolver) discoverPush(ctx context.Context, name wire.Name) (push.Offer, error) {
	zone, ttl, err := r.zoneOf(ctx, name)
	service, tooLong := zone.Prepend("_dns-push-tls", "_tcp")
	offer := push.Offer{Zone: zone.Key(), TTL: ttl}
	if err != nil || zone.IsRoot() || tooLong != nil {
		return offer, err
	}
	answer, err := r.follow(ctx, Question{Name: service, Type: wire.TypeSRV, Class: wire.ClassIN})
	offer.TTL = min(ttl, answer.TTL)
	var servers []wire.SRV
	for _, record := range answer.Records {
		if srv, ok := record.SRV(); ok && !srv.Target.IsRoot() && srv.Port != 0 {
			servers = append(servers, srv)
		}
	}
	slices.SortStableFunc(servers, wire.CompareSRV)
	for _, srv := range servers[:min(len(servers), maxPushServers)] {
		offer.Servers = append(offer.Servers, push.Server{Host: srv.Target.Key(), Port: srv.Port})
	}
	return offer, err
}

// zoneOf returns the root if it finds no other zone.
func (r *Resolver) zoneOf(ctx context.Context, name wire.Name) (zone wire.Name, ttl time.Duration, err error) {
	if isServiceType(name.Parent()) { // no instance is a zone, so all of a type can share one query
		name = name.Parent()
	}
	for ; !name.IsRoot() && !r.IsMulticast(name); name = name.Parent() {
		reply, err := r.Exchange(ctx, NewQuery(wire.Question{Name: name, Type: wire.TypeSOA, Class: wire.ClassIN}, false))
		if err != nil {
			return zone, 0, err
		}
		if !isConclusive(reply.RCode()) {
			return zone, 0, RCodeError(reply.RCode())
		}
		if slices.ContainsFunc(reply.Answers, hasType(wire.TypeCNAME)) { // any SOA is that of the alias's target
			continue
		}
		for _, record := range slices.Concat(reply.Answers, reply.Authority) {
			if record.Type == wire.TypeSOA && name.Within(record.Name) {
				ttl, _ = lifetime(reply, wire.TypeSOA)
				return record.Name, ttl, nil
			}
		}
		if name.LabelCount() <= 2 {
			break
		}
	}
	return zone, 0, nil
}

func isServiceType(name wire.Name) bool {
	service, rest := name.Cut()
	protocol, _ := rest.Cut()
	return strings.HasPrefix(service, "_") && (wire.EqualFold(protocol, "_tcp") || wire.EqualFold(protocol, "_udp"))
}

// dialPush tries a server's addresses in turn. Its certificate must be for the name in the SRV record. RFC 8765 §7.
func (r *Resolver) dialPush(ctx context.Context, server push.Server) (net.Conn, transport.Server, error) {
	var faults []string
	host := server.Host.Name()
	for _, kind := range [...]wire.Type{wire.TypeA, wire.TypeAAAA} {
		answer, err := r.Lookup(ctx, Question{Name: host, Type: kind, Class: wire.ClassIN})
		if err != nil {
			faults = append(faults, err.Error())
		}
		for _, record := range answer.Records[:min(len(answer.Records), maxPushAddresses)] {
			addr, _ := record.Addr()
			at := transport.Server{Addr: netip.AddrPortFrom(addr, server.Port), Protocol: transport.TLS, Name: strings.TrimSuffix(host.String(), ".")}
			attempt, cancel := context.WithTimeout(ctx, r.Settings().Timeout)
			conn, err := r.client.Connect(attempt, at)
			if cancel(); err == nil {
				return conn, at, nil
			}
			faults = append(faults, fmt.Sprintf("%v: %v", at.Addr, err))
		}
	}
	if faults == nil {
		faults = []string{"the server has no address"}
	}
	return nil, transport.Server{}, errors.New(strings.Join(faults, "; "))
}

// Reconfirm has a record that seems stale checked again, and reports whether it was known.
func (r *Resolver) Reconfirm(record wire.Record) bool {
	pushed := r.push.Reconfirm(record)
	return r.Forget(record.Name, record.Type) || pushed
}
