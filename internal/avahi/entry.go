package avahi

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

const cookieKey = "org.freedesktop.Avahi.cookie="

// Placement is where and how an entry is published.
type Placement struct {
	Place
	Flags PublishFlags
}

// Updates reports whether the entry is to change one that the group has.
func (p Placement) Updates() bool { return p.has(PublishUpdate) }

func (p Placement) has(flag PublishFlags) bool { return p.Flags&flag != 0 }

func (p Placement) check(allowed PublishFlags) error {
	return cmp.Or(p.Place.check(), checkFlags(p.Flags, allowed|publishTransports, publishTransports))
}

// mayPublish keeps other domains off the link unless the flags insist. They
// are never published for this host alone, where they would hide the real ones.
func (s *Session) mayPublish(p Placement, name wire.Name) error {
	forced := p.has(PublishMulticast) && s.scope(p.Interface) != discovery.LocalOnly
	switch {
	case s.Settings.NoPublishing || s.Settings.NoUserPublishing && !s.System:
		return ErrNotPermitted
	case p.has(PublishWideArea) || !discovery.IsLinkLocal(name) && !forced && !name.IsReverse():
		return ErrNotSupported.with("%v cannot be published by multicast", name)
	}
	return nil
}

// Service is an entry for a service. An empty Host means this one.
type Service struct {
	Placement
	ServiceID
	Host string
	Port uint16
	TXT  [][]byte
}

// Check reports what is wrong with the service itself.
func (svc Service) Check() error {
	_, _, err := svc.parse("")
	return err
}

// parse adds cookie to the TXT data, unless it is empty or the data has one.
func (svc Service) parse(cookie string) (*discovery.Service, wire.Name, error) {
	t, name, err := svc.ServiceID.parse()
	if err = cmp.Or(svc.check(PublishNoCookie|PublishUpdate), err); err != nil {
		return nil, name, err
	}
	parsed := &discovery.Service{Instance: svc.Name, Type: t, Port: svc.Port, NoRename: true, Listed: true}
	if svc.Host != "" {
		if parsed.Host, err = ParseHostName(svc.Host); err != nil {
			return nil, name, err
		}
	}
	var texts []string
	for _, text := range svc.TXT {
		if texts = append(texts, string(text)); strings.HasPrefix(string(text), cookieKey) {
			cookie = ""
		}
	}
	if cookie != "" && !svc.has(PublishNoCookie) {
		texts = append(texts, cookie)
	}
	if parsed.TXT, err = wire.StringsData(texts...); err == nil {
		err = discovery.CheckRecord(wire.Record{Name: name, Type: wire.TypeTXT, Class: wire.ClassIN, Data: parsed.TXT})
	}
	if err != nil {
		return nil, name, ErrInvalidRecord.with("TXT data: %v", err)
	}
	return parsed, discovery.NormaliseName(name), nil
}

// serviceEntry checks a service, and returns its entry and the one that the group has for its name.
func (g *Group) serviceEntry(svc Service) (e, existing *entry, err error) {
	s, cookie := g.session, ""
	if s.Settings.AddCookie {
		cookie = fmt.Sprint(cookieKey, s.cookie)
	}
	parsed, name, err := svc.parse(cookie)
	if err != nil {
		return nil, nil, err
	}
	svc.Flags &^= PublishMulticast // which cannot move a service out of local.
	if err := s.mayPublish(svc.Placement, name); err != nil {
		return nil, nil, err
	}
	parsed.Interface = s.scope(svc.Interface)
	e = &entry{place: svc.Place, service: parsed}
	srv := wire.SRV{Port: svc.Port, Target: cmp.Or(parsed.Host, s.stack.Hostname())}
	e.record.Record = wire.Record{Name: name, Type: wire.TypeSRV, Class: wire.ClassIN, CacheFlush: true, Data: srv.Data()}
	return e, g.services[serviceKey{svc.Place, name.Key()}], nil
}

// AddService adds a service, or with [PublishUpdate] changes one.
func (g *Group) AddService(svc Service) error {
	switch e, existing, err := g.serviceEntry(svc); {
	case err != nil:
		return err
	case !svc.Updates():
		return g.add(e)
	case existing == nil:
		return errNotInGroup(e)
	default:
		return existing.replace(e)
	}
}

func errNotInGroup(e *entry) error { return ErrNotFound.with("the group has no %v", e.record.Name) }

// ServiceTXT is new TXT data for a service.
type ServiceTXT struct {
	Placement
	ServiceID
	TXT [][]byte
}

// UpdateServiceTXT changes the TXT data of one of the group's services.
func (g *Group) UpdateServiceTXT(update ServiceTXT) error {
	e, existing, err := g.serviceEntry(Service{Placement: update.Placement, ServiceID: update.ServiceID, TXT: update.TXT})
	if err = cmp.Or(update.check(PublishNoCookie), err); err != nil {
		return err
	}
	if existing == nil {
		return errNotInGroup(e)
	}
	return existing.setData(e.service.TXT, 0)
}

// Subtype is an entry that lists a service under a name such as _printer._sub._http._tcp.
type Subtype struct {
	Placement
	ServiceID
	Subtype string
}

// Check reports what is wrong with the subtype's name.
func (sub Subtype) Check() error {
	_, _, err := parseSubtype(sub.Subtype)
	return err
}

// AddSubtype lists a service under a subtype. The service need not be the group's.
func (g *Group) AddSubtype(sub Subtype) error {
	e, existing, err := g.serviceEntry(Service{Placement: sub.Placement, ServiceID: sub.ServiceID})
	label, service, notSubtype := parseSubtype(sub.Subtype)
	if err = cmp.Or(sub.check(0), err, notSubtype); err != nil {
		return err
	}
	names, err := discovery.Type{Service: service, Domain: e.service.Type.Domain, Subtypes: []string{label}}.BrowseNames()
	if err != nil {
		return ErrInvalidSubtype.with("%v", err)
	}
	// As part of the service, it is announced only once the name is won.
	if existing != nil && !g.committed() && service.Equal(e.service.Type.Service) && len(existing.service.Type.Subtypes) < maxJoinedSubtypes {
		existing.service.Type.Subtypes = append(existing.service.Type.Subtypes, label)
		return nil
	}
	return g.add(g.recordEntry(sub.Placement, wire.PointerRecord(names[0], 0, e.record.Name)))
}

// maxJoinedSubtypes is how many subtypes a service holds before further ones count as entries.
const maxJoinedSubtypes = 32

// Address is an entry for a host's address and, without [PublishNoReverse], the address's name.
type Address struct {
	Placement
	Name, Address string
}

// AddAddress adds an address, or with [PublishUpdate] changes one.
func (g *Group) AddAddress(a Address) error {
	addr, notAddress := ParseAddress(a.Address)
	name, notName := ParseHostName(a.Name)
	allowed := PublishNoReverse | PublishNoAnnounce | PublishNoProbe | PublishUpdate
	if err := cmp.Or(notAddress, a.check(allowed), notName, g.session.mayPublish(a.Placement, name)); err != nil {
		return err
	}
	name = discovery.NormaliseName(name)
	a.Flags |= PublishUnique
	reverse := g.recordEntry(a.Placement, wire.PointerRecord(wire.ReverseName(addr), mdns.HostTTL, name))
	a.Flags |= PublishAllowMultiple
	forward := g.recordEntry(a.Placement, wire.AddressRecord(name, mdns.HostTTL, addr))
	switch {
	case a.Updates() && a.has(PublishNoReverse):
		return g.update(forward)
	case a.Updates():
		return cmp.Or(g.update(forward), g.update(reverse))
	case a.has(PublishNoReverse):
		return g.add(forward)
	}
	return g.add(forward, reverse)
}

// Record is an entry for any record.
type Record struct {
	Placement
	Name  string
	Class wire.Class `arg:"clazz"`
	Type  wire.Type
	TTL   uint32
	RData []byte
}

// AddRecord adds a record, or with [PublishUpdate] changes the newest of its name and type.
func (g *Group) AddRecord(r Record) error {
	name, err := parseDomain(cmp.Or(r.Name, "."))
	record := wire.Record{Name: discovery.NormaliseName(name), Type: r.Type, Class: r.Class, TTL: r.TTL, Data: wire.Data(r.RData)}
	if r.Type == wire.TypeTXT {
		record.Data = cmp.Or(record.Data, wire.EmptyTXT) // RFC 6763 §6.1
	}
	allowed := PublishUnique | PublishNoProbe | PublishNoAnnounce | PublishAllowMultiple | PublishUpdate
	if err = cmp.Or(err, r.check(allowed), checkRecord(record), g.session.mayPublish(r.Placement, name)); err != nil {
		return err
	}
	if r.Updates() {
		return g.update(g.recordEntry(r.Placement, record))
	}
	return g.add(g.recordEntry(r.Placement, record))
}

func checkRecord(r wire.Record) error {
	switch {
	case r.TTL == 0:
		return ErrInvalidTTL
	case r.Type == wire.TypeANY || r.Class == wire.ClassANY:
		return ErrIsPattern
	case r.Class != wire.ClassIN:
		return ErrInvalidClass
	case r.Type == 0 || r.Type.IsMeta():
		return ErrInvalidType.with("%v", r.Type)
	case r.Check() != nil:
		return ErrInvalidData.with("%v", r.Type)
	}
	return discovery.CheckRecord(r)
}

func (g *Group) recordEntry(p Placement, r wire.Record) *entry {
	r.CacheFlush = p.has(PublishUnique)
	record := discovery.Record{
		Record: r, Interface: g.session.scope(p.Interface), Owner: g.owner,
		KnownUnique: r.CacheFlush && p.has(PublishNoProbe), ForceMulticast: true,
	}
	if p.has(PublishAllowMultiple) {
		record.Owner = g.session.multiple
	}
	return &entry{place: p.Place, record: record}
}

func (g *Group) update(next *entry) error {
	r := next.record
	if svc := g.services[serviceKey{next.place, r.Name.Key()}]; svc != nil && r.Type == wire.TypeTXT {
		return svc.setData(r.Data, r.TTL)
	}
	for _, e := range slices.Backward(g.entries) {
		if e.service == nil && e.place == next.place && e.record.SameSet(r.Record) {
			return e.setData(r.Data, r.TTL)
		}
	}
	return errNotInGroup(next)
}
