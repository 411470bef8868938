// Package update keeps records in a unicast zone with DNS UPDATE (RFC 2136),
// signed with TSIG (RFC 8945) and under a lease (RFC 9664).
package update

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/resolver"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

// What a [Domain] has unless it says otherwise.
const (
	DefaultLease = time.Hour
	DefaultTTL   = time.Minute
)

const (
	timeout = 5 * time.Second
	// maxConnections stays well under what servers allow one address.
	maxConnections = 4
)

// The ways in which a server says no.
var (
	ErrTaken   = errors.New("the name is taken")
	ErrRefused = errors.New("the server refuses the update")
)

// Domain is a place where records may be registered.
type Domain struct {
	Name wire.Name
	// Server takes the updates. If it is not set, it is found through DNS.
	Server transport.Server
	// Key may be nil, for a server that goes by address.
	Key *tsig.Key
	// Lease is how long records outlive a host that vanishes, and TTL the most that they are cached.
	Lease, TTL time.Duration
}

// Client updates one domain. It is safe for concurrent use.
type Client struct {
	Domain
	resolver    *resolver.Resolver
	connections chan struct{}
}

// NewClient returns a Client that finds servers with r, and keeps r's cache true to its updates.
func NewClient(domain Domain, r *resolver.Resolver) *Client {
	domain.Lease, domain.TTL = cmp.Or(domain.Lease, DefaultLease), cmp.Or(domain.TTL, DefaultTTL)
	return &Client{domain, r, make(chan struct{}, maxConnections)}
}

// send makes one update. A failed prerequisite is no error, but a reply's code.
func (c *Client) send(ctx context.Context, prerequisites, changes []wire.Record) (*transport.Reply, error) {
	select {
	case c.connections <- struct{}{}:
		defer func() { <-c.connections }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	zone, servers, err := c.locate(ctx)
	if err != nil {
		return nil, fmt.Errorf("finding the server for %v: %w", c.Name, err)
	}
	message := &wire.Message{
		Flags: wire.OpcodeUpdate.Flags(), Questions: []wire.Question{{Name: zone, Type: wire.TypeSOA, Class: wire.ClassIN}},
		Answers: prerequisites, Authority: changes,
	}
	lease := binary.BigEndian.AppendUint32(nil, uint32(c.Lease/time.Second))
	message.SetEDNS(wire.EDNS{UDPSize: wire.SafeUDPSize, Options: wire.Options("").With(wire.OptionLease, wire.Data(lease))})

	var reply *transport.Reply
	for _, server := range servers {
		if reply, err = c.exchange(ctx, server, message, c.Key); err == nil {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	switch rcode := reply.RCode(); rcode {
	case wire.RCodeNoError:
		for _, r := range changes {
			c.resolver.Forget(r.Name, r.Type)
		}
	case wire.RCodeYXDomain, wire.RCodeYXRRSet, wire.RCodeNXRRSet, wire.RCodeNXDomain:
	case wire.RCodeServFail:
		return nil, fmt.Errorf("%v: %w", reply.Server, resolver.RCodeError(rcode))
	default:
		return nil, fmt.Errorf("%w: %v answers %v for %v", ErrRefused, reply.Server, rcode, zone)
	}
	return reply, nil
}

// exchange never uses UDP, where a lost reply would leave us unsure what the server did. RFC 2136 §4.
func (c *Client) exchange(ctx context.Context, server transport.Server, m *wire.Message, key *tsig.Key) (*transport.Reply, error) {
	server.Protocol = max(server.Protocol, transport.TCP)
	reply, err := c.resolver.Client().Once(ctx, transport.Request{Server: server, Message: m, Key: key, Timeout: timeout})
	switch {
	case errors.Is(err, transport.ErrSignature):
		return nil, fmt.Errorf("%w: %v: %w", ErrRefused, server, err)
	case err != nil:
		return nil, fmt.Errorf("%v: %w", server, err)
	}
	return reply, nil
}

// locate finds the zone that holds the domain, and the servers to update. RFC 2136 §4.
func (c *Client) locate(ctx context.Context) (zone wire.Name, servers []transport.Server, err error) {
	query := resolver.NewQuery(wire.Question{Name: c.Name, Type: wire.TypeSOA, Class: wire.ClassIN}, false)
	var reply *wire.Message
	if c.Server.Addr.IsValid() {
		var direct *transport.Reply
		if direct, err = c.exchange(ctx, c.Server, query, nil); err == nil {
			reply = direct.Message
		}
	} else {
		reply, err = c.resolver.Exchange(ctx, query)
	}
	if err != nil {
		return zone, nil, err
	}
	for _, r := range slices.Concat(reply.Answers, reply.Authority) {
		soa, ok := r.SOA()
		switch {
		case !ok || !c.Name.Within(r.Name):
		case c.Server.Addr.IsValid():
			return r.Name, []transport.Server{c.Server}, nil
		default:
			servers, err = c.primaries(ctx, r.Name, soa.Primary)
			return r.Name, servers, err
		}
	}
	return zone, nil, fmt.Errorf("the answer, %v, names no zone", reply.RCode())
}

// primaries prefers the server that the zone names for updates, as mDNSResponder does, to the SOA's.
func (c *Client) primaries(ctx context.Context, zone, host wire.Name) (servers []transport.Server, err error) {
	lookUp := func(name wire.Name, kind wire.Type) []wire.Record {
		answer, fault := c.resolver.Lookup(ctx, resolver.Question{Name: name, Type: kind, Class: wire.ClassIN})
		err = cmp.Or(err, fault)
		return answer.Records
	}
	port := transport.TCP.Port()
	if name, err := zone.Prepend("_dns-update", "_udp"); err == nil {
		if records := lookUp(name, wire.TypeSRV); len(records) > 0 {
			srv, _ := slices.MinFunc(records, wire.Compare).SRV() // the priority comes first in its data
			host, port = srv.Target, srv.Port
		}
	}
	for _, kind := range []wire.Type{wire.TypeA, wire.TypeAAAA} {
		const mostOfEach = 2
		records := lookUp(host, kind)
		for _, r := range records[:min(len(records), mostOfEach)] {
			addr, _ := r.Addr()
			servers = append(servers, transport.Server{Addr: netip.AddrPortFrom(addr, port)})
		}
	}
	if len(servers) == 0 {
		return nil, cmp.Or(err, fmt.Errorf("%v has no address", host))
	}
	return servers, nil
}
