package gateway

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

// maxTTL caps every record and denial, since a distant cache hears no goodbyes (§5.5.1).
const maxTTL = 10

// newSOA has the values of §6.1.
func newSOA(apex, primary, mailbox wire.Name) wire.Record {
	soa := wire.SOA{Primary: primary, Mailbox: mailbox, Refresh: 7200, Retry: 3600, Expire: 86400, Minimum: maxTTL}
	return ownRecord(apex, wire.TypeSOA, soa.Data())
}

func ownRecord(name wire.Name, kind wire.Type, data wire.Data) wire.Record {
	return wire.Record{Name: name, Type: kind, Class: wire.ClassIN, TTL: maxTTL, Data: data}
}

// administrative returns all the records of a name that is about the zone and
// not in it, or reports false. The link is never asked about such a name (§6).
func (g *Gateway) administrative(s *settings, z *zone, name wire.Name) (records []wire.Record, isOurs bool) {
	isApex := name.Equal(z.apex)
	if z.link == nil {
		// An SOA for local. would tell nss-mdns and Apple's clients that it is a unicast domain.
		return nil, isApex
	}
	if isApex {
		records = append(records, ownRecord(name, wire.TypeSOA, z.soa.Data))
		for _, server := range append([]wire.Name{s.Name}, z.link.OtherProxies...) { // §6.2
			records = append(records, ownRecord(name, wire.TypeNS, wire.NameData(server)))
		}
		return records, true
	}

	first, parent := name.Cut()
	is := func(label string) bool { return wire.EqualFold(first, label) }
	if hasLabels(parent, "_dns-sd", "_udp") && slices.ContainsFunc([]string{"b", "db", "lb", "r", "dr"}, is) { // §6.5
		return recommendations(z.link, name), true
	}
	if parent.Equal(z.apex) || !parent.Parent().Equal(z.apex) {
		return nil, false
	}
	if port := uint16(g.pushPort.Load()); port != 0 && hasLabels(name, "_dns-push-tls", "_tcp") { // §6.4
		return []wire.Record{ownRecord(name, wire.TypeSRV, wire.SRV{Port: port, Target: s.Name}.Data())}, true
	}
	return nil, slices.ContainsFunc([]string{"_dns-push-tls", "_dns-llq", "_dns-llq-tls", "_dns-update", "_dns-update-tls"}, is)
}

// hasLabels reports whether a name starts with two labels.
func hasLabels(name wire.Name, first, second string) bool {
	a, rest := name.Cut()
	b, _ := rest.Cut()
	return wire.EqualFold(a, first) && wire.EqualFold(b, second)
}
