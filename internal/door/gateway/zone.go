package gateway

import (
	"cmp"
	"net/netip"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/offlink"
	"github.com/hail/hail/internal/wire"
)

// zone is a part of DNS that mirrors a link.
type zone struct {
	apex wire.Name
	// link is nil for local. and the link-local reverse zones, which mirror every link and rename nothing.
	link *Link
	soa  wire.Record
}

// zoneOf returns nil for a name that is the upstream servers' business.
func (g *Gateway) zoneOf(s *settings, name wire.Name) *zone {
	for apex := name; len(s.zones) > 0 && !apex.IsRoot(); apex = apex.Parent() {
		if z := wire.Lookup(s.zones, apex); z != nil {
			return z
		}
	}
	if !g.upstream.resolver().IsMulticast(name) {
		return nil
	}
	if name.Within(discovery.LocalDomain) {
		return s.local
	}
	for discovery.IsLinkLocal(name.Parent()) {
		name = name.Parent()
	}
	return &zone{apex: name, soa: newSOA(name, discovery.LocalDomain, wire.Name{})}
}

// admits reports whether a client who is not trusted may ask about the zone all the same.
func (z *zone) admits(client netip.Addr) bool {
	return z != nil && z.link != nil && within(z.link.Allow, client)
}

// query puts a client's question in the link's terms (§5.5). It fails for a name that would be too long there.
func (z *zone) query(s *settings, client netip.Addr, name wire.Name, kind wire.Type) (q offlink.Query, ok bool) {
	q, ok = offlink.Query{Name: name, Type: kind, Reach: offlink.Routable, Patience: cmp.Or(s.Wait, localWait)}, true
	if z.link != nil {
		if q.Interface, q.Patience = z.link.Interface, cmp.Or(s.Wait, proxyWait); !z.apex.IsReverse() {
			q.Name, ok = name.Move(z.apex, discovery.LocalDomain)
		}
		if len(z.link.Realm) > 0 && !within(z.link.Realm, client) {
			q.Reach = offlink.Public
		}
	}
	if s.KeepUnusable {
		q.Reach = offlink.Everything
	}
	return q, ok
}

// export puts a record of the link in a client's terms, under the name that it has there (§5.5).
// It fails for a record that means nothing in the zone, or whose names no longer fit.
func (z *zone) export(r wire.Record, owner wire.Name) (wire.Record, bool) {
	r.Name, r.CacheFlush = owner, false
	if isStructural(r.Type) {
		return r, false
	}
	return r.MapNames(func(name wire.Name) (wire.Name, bool) {
		return z.rename(name, r.Type == wire.TypeSRV || offlink.IsHost(name))
	})
}

// rename moves a name out of local. Its bytes are left as they are (§5.5.4).
func (z *zone) rename(name wire.Name, isHost bool) (wire.Name, bool) {
	switch {
	case z.link == nil || !name.Within(discovery.LocalDomain):
		return name, name.Size() <= wire.MaxName
	case isHost || z.apex.IsReverse():
		return name.Move(discovery.LocalDomain, cmp.Or(z.link.HostDomain, z.link.Domain))
	}
	return name.Move(discovery.LocalDomain, z.apex)
}

// isStructural is true of the types that speak of zones and their signatures. A link has
// neither (§6.3), and its NSEC records mean something else than those of DNS (§5.5.3).
func isStructural(kind wire.Type) bool {
	switch kind {
	case wire.TypeSOA, wire.TypeNS, wire.TypeDS, wire.TypeDNAME, wire.TypeDNSKEY,
		wire.TypeRRSIG, wire.TypeNSEC, wire.TypeNSEC3, wire.TypeNSEC3PARAM:
		return true
	}
	return false
}
