package reflector

import "github.com/hail/hail/internal/wire"

// role is the part that a name plays in DNS-SD.
type role uint8

const (
	unrelated    role = iota
	typeList          // _services._dns-sd._udp.local.
	instanceList      // _ipp._tcp.local. and _color._sub._ipp._tcp.local.
	instance          // Office._ipp._tcp.local.
	host              // printer.local.
)

// subject is what a name or a record is about.
type subject struct {
	role role
	// name is the instance or the host, which one device owns. It is the root if there is none.
	name        wire.Name
	serviceType wire.Name
}

func typeListName() wire.Name { return wire.MustParseName("_services._dns-sd._udp.local") }

// subjectOfName reads a name by RFC 6763 §4.1, §7.1 and §9.
func subjectOfName(name wire.Name) subject {
	const typeLabels = 3
	count, tail := name.LabelCount(), name
	for range count - typeLabels {
		tail = tail.Parent()
	}
	// The last three labels, any that are missing being empty.
	var service, protocol, domain string
	for label := range tail.Labels() {
		service, protocol, domain = protocol, domain, label
	}
	first, parent := name.Cut()
	second, _ := parent.Cut()
	switch {
	case count < 2 || !wire.EqualFold(domain, "local"):
	case !wire.EqualFold(protocol, "_tcp") && !wire.EqualFold(protocol, "_udp"):
		return subject{role: host, name: name}
	case wire.EqualFold(service, "_dns-sd"): // its other names list domains
		if count == typeLabels+1 && wire.EqualFold(first, "_services") {
			return subject{role: typeList}
		}
	case count == typeLabels || count == typeLabels+2 && wire.EqualFold(second, "_sub"):
		return subject{role: instanceList, serviceType: tail}
	case count == typeLabels+1:
		return subject{role: instance, name: name, serviceType: tail}
	}
	return subject{}
}

// subjectOf says what a record is about. One that is out of place under its name is about nothing.
func subjectOf(record *wire.Record) subject {
	about, fits := subjectOfName(record.Name), false
	target, _ := record.Target()
	switch listed := subjectOfName(target); about.role {
	case typeList:
		fits = record.Type == wire.TypePTR && listed.role == instanceList && target.Equal(listed.serviceType)
		about.serviceType = target
	case instanceList:
		fits = record.Type == wire.TypePTR && listed.role == instance && listed.serviceType.Equal(about.serviceType)
		about.name = target
	case instance:
		fits = !record.Type.IsMeta() && !record.Type.IsAddress() && record.Type != wire.TypePTR
	case host:
		fits = record.Type.IsAddress() || record.Type == wire.TypeNSEC
	}
	if !fits || record.Class != wire.ClassIN {
		return subject{}
	}
	return about
}
