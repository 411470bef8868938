package avahi

import (
	"cmp"
	"slices"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// describer turns a record into a browser's item, or reports that it is none.
type describer[R any] func(wire.Record, Place, ResultFlags) (R, bool)

// browse reports each record once for each interface and protocol that it is heard on.
func browse[R any](c *Core, r request, observe func(Report[R]), describe describer[R]) *Lookup {
	l := &Lookup{loop: c.loop}
	waiting := true
	allForNow := func() {
		if waiting {
			waiting = false
			c.loop.Cancel(&l.timer)
			observe(Report[R]{Event: AllForNow})
		}
	}
	heed := func(a discovery.Answer) {
		if a.Kind == discovery.Failed {
			l.Stop()
			observe(Report[R]{Event: Failure, Err: a.Err})
			return
		}
		if !r.multicast && waiting {
			l.later(allForNow) // a server gives the whole answer at once
		}
		place, flags := c.origin(r, a, protocols[a.Family])
		if a.Alias || a.Kind == discovery.Denied {
			return
		}
		event := ItemNew
		if a.Kind == discovery.Removed {
			event = ItemRemove
		}
		if item, ok := describe(a.Record, place, flags); ok {
			observe(Report[R]{Event: event, Result: item})
		}
	}
	l.timer.Func = allForNow
	l.begin = func() {
		r.PerFamily, r.LongLived = r.protocol == AnyProtocol, true
		l.later(func() { observe(Report[R]{Event: CacheExhausted}) })
		l.parts = append(l.parts, c.stack.Watch(r.Query, heed))
		if r.multicast {
			c.loop.After(&l.timer, allForNowDelay)
		} else {
			c.loop.After(&l.timer, resolveTimeout)
		}
	}
	return l
}

// listRequest asks for the PTR records that a domain keeps under prefix.
func (c *Core) listRequest(place Place, flags LookupFlags, prefix wire.Name, domain string) (request, error) {
	name, err := parseDomain(domain)
	if err != nil {
		return request{}, err
	}
	if name, err = prefix.Join(name); err != nil {
		return request{}, ErrInvalidDomainName.with("%v", err)
	}
	return c.newRequest(place, flags, name, wire.TypePTR)
}

// RecordQuery asks for the records of one name and type.
type RecordQuery struct {
	Place
	Name  string
	Class wire.Class `arg:"clazz"`
	Type  wire.Type
	Flags LookupFlags
}

// RecordItem is a record that came or went.
type RecordItem struct {
	Place
	Name  string
	Class wire.Class `arg:"clazz"`
	Type  wire.Type
	RData []byte
	Flags ResultFlags
}

// BrowseRecords prepares a record browser.
func (s *Session) BrowseRecords(q RecordQuery, observe func(Report[RecordItem])) (*Lookup, error) {
	name, err := parseDomain(cmp.Or(q.Name, "."))
	if err != nil {
		return nil, err
	}
	if q.Type == wire.TypeANY || q.Class == wire.ClassANY {
		return nil, ErrIsPattern
	}
	if q.Class > 0x7fff { // the top bit means something else on the link, RFC 6762 §5.4
		return nil, ErrInvalidKey.with("class %d", q.Class)
	}
	r, err := s.newRequest(q.Place, q.Flags, name, q.Type)
	r.Class = q.Class
	return browse(s.Core, r, observe, func(record wire.Record, place Place, flags ResultFlags) (RecordItem, bool) {
		flags |= ResultLocal.when(s.stack.Publishes(record))
		return RecordItem{place, NameText(record.Name), record.Class, record.Type, []byte(record.Data), flags}, true
	}), err
}

// ServicesQuery asks for the services of a type or a subtype.
type ServicesQuery struct {
	Place
	Type, Domain string
	Flags        LookupFlags
}

// ServiceItem is a service that came or went.
type ServiceItem struct {
	Place
	ServiceID
	Flags ResultFlags
}

// BrowseServices prepares a service browser.
func (s *Session) BrowseServices(q ServicesQuery, observe func(Report[ServiceItem])) (*Lookup, error) {
	service, err := parseUnderscored(q.Type)
	if err != nil {
		return nil, err
	}
	r, err := s.listRequest(q.Place, q.Flags, service, q.Domain)
	return browse(s.Core, r, observe, func(pointer wire.Record, place Place, flags ResultFlags) (ServiceItem, bool) {
		name, _ := pointer.Target()
		id, ok := serviceID(name)
		return ServiceItem{place, id, flags | s.ownership(name)}, ok
	}), err
}

// TypesQuery asks for the service types of a domain. RFC 6763 §9.
type TypesQuery struct {
	Place
	Domain string
	Flags  LookupFlags
}

// TypeItem is a service type that came or went.
type TypeItem struct {
	Place
	Type, Domain string
	Flags        ResultFlags
}

// BrowseTypes prepares a service type browser.
func (s *Session) BrowseTypes(q TypesQuery, observe func(Report[TypeItem])) (*Lookup, error) {
	list, _ := discovery.TypeListName(wire.Name{}) // which is short enough
	r, err := s.listRequest(q.Place, q.Flags, list, q.Domain)
	return browse(s.Core, r, observe, func(pointer wire.Record, place Place, flags ResultFlags) (TypeItem, bool) {
		name, _ := pointer.Target()
		t, ok := discovery.TypeOf(name)
		return TypeItem{place, NameText(t.Service), NameText(t.Domain), flags}, ok
	}), err
}

// domainLists are the labels of RFC 6763 §11, in the order of Avahi's numbers for them.
var domainLists = [...]string{"b", "db", "r", "dr", "lb"}

// DomainsQuery asks for the domains that a domain recommends.
type DomainsQuery struct {
	Place
	Domain string
	List   int32 `arg:"btype"`
	Flags  LookupFlags
}

// DomainItem is a domain that came or went.
type DomainItem struct {
	Place
	Domain string
	Flags  ResultFlags
}

// BrowseDomains prepares a domain browser. The list for browsing starts with the configured domains.
func (s *Session) BrowseDomains(q DomainsQuery, observe func(Report[DomainItem])) (*Lookup, error) {
	if q.List < 0 || int(q.List) >= len(domainLists) {
		return nil, ErrInvalidFlags.with("list of domains %d", q.List)
	}
	var configured []wire.Name
	if q.List == 0 {
		configured = s.Settings.BrowseDomains
	}
	list, _ := wire.NewName(domainLists[q.List], "_dns-sd", "_udp") // these are labels
	r, err := s.listRequest(q.Place, q.Flags, list, q.Domain)
	l := browse(s.Core, r, observe, func(pointer wire.Record, place Place, flags ResultFlags) (DomainItem, bool) {
		name, _ := pointer.Target()
		return DomainItem{place, NameText(name), flags}, !slices.ContainsFunc(configured, name.Equal)
	})
	begin := l.begin
	l.begin = func() {
		for _, name := range configured {
			l.later(func() {
				observe(Report[DomainItem]{Event: ItemNew, Result: DomainItem{Anywhere, NameText(name), ResultStatic}})
			})
		}
		begin()
	}
	return l, err
}
