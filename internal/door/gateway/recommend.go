package gateway

import (
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// recommendation is a record of domain enumeration on one interface.
type recommendation struct {
	wire.Identity
	iface int
}

// recommendations returns the records of a name such as b._dns-sd._udp.local. RFC 6763 §11.
func recommendations(link *Link, name wire.Name) (records []wire.Record) {
	var domains []wire.Name
	switch label, _ := name.Key().Name().Cut(); label {
	case "b":
		domains = link.BrowseDomains
	case "db":
		domains = link.BrowseDomains[:min(1, len(link.BrowseDomains))]
	case "lb":
		domains = link.AutomaticDomains
	}
	for _, domain := range domains {
		records = append(records, wire.PointerRecord(name, maxTTL, domain))
	}
	return records
}

// recommend tells each link's own hosts of the domains to browse (§5.2.2). It is called in a step.
func (g *Gateway) recommend() {
	wanted := map[recommendation]wire.Record{}
	for _, link := range g.settings.Load().Links {
		iface, inUse := g.finder.Index(link.Interface)
		if !inUse {
			continue
		}
		for _, label := range [...]string{"b", "db", "lb"} {
			for _, record := range recommendations(&link, wire.MustParseName(label+"._dns-sd._udp.local")) {
				record.TTL = mdns.OtherTTL
				wanted[recommendation{record.Identity(), iface}] = record
			}
		}
	}
	for key, registration := range g.recommended {
		if _, kept := wanted[key]; !kept {
			registration.Stop()
			delete(g.recommended, key)
		}
	}
	for key, record := range wanted {
		if g.recommended[key] != nil {
			continue
		}
		registration, err := g.stack.Publish(discovery.Record{Record: record, Interface: key.iface}, func(discovery.Status) {})
		if err != nil {
			g.log.Warn("cannot recommend a domain on the link", "record", record.String(), "error", err)
			continue
		}
		g.recommended[key] = registration
	}
}
