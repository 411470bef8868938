package avahi

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// maxNames bounds the names kept for one address.
const maxNames = 16

// resolver reports one result and each change to it. Each time that it is
// without one for too long it reports a failure, and goes on.
type resolver[K comparable, R any] struct {
	*Lookup
	observe func(Report[R])
	// current identifies the result, if found is set.
	current K
	found   bool
}

func newResolver[K comparable, R any](c *Core, observe func(Report[R]), begin func(*resolver[K, R])) *Lookup {
	r := &resolver[K, R]{Lookup: &Lookup{loop: c.loop}, observe: observe}
	r.timer.Func = func() { r.fail(ErrTimeout) }
	r.begin = func() {
		c.loop.After(&r.timer, resolveTimeout)
		begin(r)
	}
	return r.Lookup
}

func (r *resolver[K, R]) offer(key K, result R) {
	if !r.found || key != r.current {
		r.current, r.found = key, true
		r.loop.Cancel(&r.timer)
		r.observe(Report[R]{Event: Found, Result: result})
	}
}

func (r *resolver[K, R]) lose() {
	if r.found {
		r.found = false
		r.loop.After(&r.timer, resolveTimeout)
	}
}

func (r *resolver[K, R]) fail(err error) {
	r.found = false
	r.loop.Cancel(&r.timer)
	r.observe(Report[R]{Event: Failure, Err: err})
}

// giveUp ends the wait early. On the link the error is still Avahi's only
// one, though here the name's owner has said that nothing will come (RFC 6762 §6.1).
func (r *resolver[K, R]) giveUp(multicast bool) {
	switch r.lose(); {
	case !r.waiting():
	case multicast:
		r.fail(ErrTimeout)
	default:
		r.fail(ErrNotFound)
	}
}

// chooseAddress takes an address of the wanted protocol, of the preferred one
// if there is a choice. It keeps to the current one for as long as that lasts.
func chooseAddress(sorted []netip.Addr, current netip.Addr, wanted, preferred Protocol) (best netip.Addr) {
	for _, addr := range sorted {
		switch addr = addr.WithZone(""); {
		case !wanted.admits(protocolOf(addr)):
		case addr == current:
			return addr
		case !best.IsValid() || protocolOf(addr) == preferred && protocolOf(best) != preferred:
			best = addr
		}
	}
	return best
}

// HostQuery asks for one address of a host.
type HostQuery struct {
	Place
	Name      string
	AProtocol Protocol
	Flags     LookupFlags
}

// HostResult is an address of a host.
type HostResult struct {
	Place
	Name      string
	AProtocol Protocol
	Address   string
	Flags     ResultFlags
}

// ResolveHost prepares a host name resolver.
func (s *Session) ResolveHost(q HostQuery, observe func(Report[HostResult])) (*Lookup, error) {
	name, err := ParseHostName(q.Name)
	if err = cmp.Or(err, q.AProtocol.check()); err != nil {
		return nil, err
	}
	req, err := s.newRequest(q.Place, q.Flags, name, wire.TypeA)
	req.OneShot = true
	types := map[Protocol][]wire.Type{AnyProtocol: discovery.AddressTypes, IPv4: {wire.TypeA}, IPv6: {wire.TypeAAAA}}[q.AProtocol]
	return newResolver(s.Core, observe, func(r *resolver[netip.Addr, HostResult]) {
		var w *discovery.AddressWatch
		review := func() {
			addr := chooseAddress(w.Addresses(), r.current, q.AProtocol, q.Protocol)
			switch {
			case addr.IsValid():
				r.offer(addr, s.hostResult(req, w.Answers(), addr))
			case w.Err() != nil:
				r.fail(w.Err())
			case w.Settled() && !r.found:
				r.giveUp(req.multicast)
			default:
				r.lose()
			}
		}
		w = discovery.WatchAddresses(s.stack, req.Query, types, r.batch(review))
		r.parts = append(r.parts, w)
	}), err
}

func (s *Session) hostResult(req request, answers []discovery.Answer, addr netip.Addr) HostResult {
	a := answers[slices.IndexFunc(answers, func(a discovery.Answer) bool {
		held, _ := a.Record.Addr()
		return held == addr
	})]
	place, flags := s.origin(req, a, protocolOf(addr))
	return HostResult{place, NameText(a.Record.Name), protocolOf(addr), addr.String(), flags | ResultLocal.when(s.stack.Publishes(a.Record))}
}

// AddressQuery asks for the name of an address.
type AddressQuery struct {
	Place
	Address string
	Flags   LookupFlags
}

// AddressResult is the name of an address.
type AddressResult struct {
	Place
	AProtocol     Protocol
	Address, Name string
	Flags         ResultFlags
}

// ResolveAddress prepares an address resolver. Any address may be a
// neighbour's, so unless the flags choose, it asks both the link and the DNS.
func (s *Session) ResolveAddress(q AddressQuery, observe func(Report[AddressResult])) (*Lookup, error) {
	addr, err := ParseAddress(q.Address)
	if err != nil {
		return nil, err
	}
	first, err := s.newRequest(q.Place, q.Flags, wire.ReverseName(addr), wire.TypePTR)
	requests := []request{first}
	if !first.multicast && q.Flags == 0 {
		link, _ := s.newRequest(q.Place, LookupMulticast, first.Name, wire.TypePTR) // it differs only in a valid flag
		requests = []request{link, first}
	}
	return newResolver(s.Core, observe, func(r *resolver[wire.Key, AddressResult]) {
		answers := make([][]discovery.Answer, len(requests))
		review := r.batch(func() {
			i := slices.IndexFunc(answers, func(known []discovery.Answer) bool { return len(known) > 0 })
			if i < 0 {
				r.lose()
				return
			}
			a := answers[i][0]
			name, _ := a.Record.Target()
			place, flags := s.origin(requests[i], a, protocolOf(addr))
			flags |= ResultLocal.when(s.stack.Publishes(a.Record))
			r.offer(name.Key(), AddressResult{place, protocolOf(addr), addr.String(), NameText(name), flags})
		})
		for i, req := range requests {
			req.OneShot = true
			r.parts = append(r.parts, s.stack.Watch(req.Query, func(a discovery.Answer) {
				switch alone := len(requests) == 1; {
				case a.Kind == discovery.Failed && alone:
					r.fail(a.Err)
				case a.Kind == discovery.Denied && alone:
					r.giveUp(req.multicast)
				case !a.Alias:
					answers[i] = discovery.Track(answers[i], a, maxNames)
					review()
				}
			}))
		}
	}), err
}

// ServiceQuery asks how to reach a service.
type ServiceQuery struct {
	Place
	ServiceID
	AProtocol Protocol
	Flags     LookupFlags
}

// ServiceResult is how to reach a service.
type ServiceResult struct {
	Place
	ServiceID
	Host      string
	AProtocol Protocol
	Address   string
	Port      uint16
	TXT       [][]byte
	Flags     ResultFlags
}

// endpoint is the part of a service that a resolver reports changes to.
type endpoint struct {
	srv  wire.SRV
	txt  wire.Data
	addr netip.Addr
}

// ResolveService prepares a service resolver. With no name, it resolves the SRV record of the type itself.
func (s *Session) ResolveService(q ServiceQuery, observe func(Report[ServiceResult])) (*Lookup, error) {
	t, name, err := q.parse()
	if q.Name == "" {
		t, err = parseType(q.Type, q.Domain)
		name, _ = t.Name() // one that is too long is the root, which has no SRV record
	}
	if err = cmp.Or(err, q.AProtocol.check()); err != nil {
		return nil, err
	}
	req, err := s.newRequest(q.Place, q.Flags&^(LookupNoTXT|LookupNoAddress), name, wire.TypeSRV)
	req.OneShot = true
	id := ServiceID{q.Name, NameText(t.Service), NameText(t.Domain)}
	return newResolver(s.Core, observe, func(r *resolver[endpoint, ServiceResult]) {
		began := s.loop.Now()
		r.parts = append(r.parts, discovery.Resolve(s.stack, req.Query, func(in *discovery.Instance, err error) {
			switch e, ok := q.endpointOf(in, r.current.addr); {
			case errors.Is(err, discovery.ErrDenied):
				r.giveUp(req.multicast)
			case err != nil:
				r.fail(err)
			case !ok:
				r.lose()
			default:
				result := s.serviceResult(req, in, e, s.loop.Now() == began)
				result.ServiceID = id
				r.offer(e, result)
			}
		}))
	}), err
}

func (q ServiceQuery) endpointOf(in *discovery.Instance, current netip.Addr) (endpoint, bool) {
	if in == nil {
		return endpoint{}, false
	}
	e := endpoint{srv: in.SRV}
	if q.Flags&LookupNoTXT == 0 {
		e.txt = in.TXT
	}
	if q.Flags&LookupNoAddress != 0 {
		return e, true
	}
	e.addr = chooseAddress(in.Addresses, current, q.AProtocol, q.Protocol)
	return e, e.addr.IsValid()
}

func (s *Session) serviceResult(req request, in *discovery.Instance, e endpoint, cached bool) ServiceResult {
	result := ServiceResult{Host: NameText(e.srv.Target), AProtocol: AnyProtocol, Port: e.srv.Port, TXT: txtList(e.txt)}
	protocol := IPv4
	if e.addr.IsValid() {
		protocol = protocolOf(e.addr)
		result.AProtocol, result.Address = protocol, e.addr.String()
	}
	result.Place, result.Flags = s.origin(req, discovery.Answer{Interface: s.scopeOf(in, e.addr), Cached: cached}, protocol)
	result.Flags |= s.ownership(in.Name) | ResultLocal.when(len(s.stack.Published(in.Name, wire.TypeSRV)) > 0)
	return result
}

// scopeOf returns an interface on which the instance has that address.
func (c *Core) scopeOf(in *discovery.Instance, addr netip.Addr) int {
	names := in.Interfaces
	for _, zoned := range in.Addresses {
		if zoned.Zone() != "" && zoned.WithZone("") == addr {
			names = []string{zoned.Zone()}
		}
	}
	for _, ifc := range c.stack.Interfaces() {
		if slices.Contains(names, ifc.Name) {
			return ifc.Index
		}
	}
	return discovery.LocalOnly
}
