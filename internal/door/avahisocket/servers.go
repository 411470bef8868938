package avahisocket

import (
	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// maxServers bounds the name servers that one client is told of.
const maxServers = 64

// serverBrowser lists the name servers that the link advertises, for
// avahi-dnsconfd: a line starts with > when one comes, and < when it goes.
type serverBrowser struct {
	*Door
	protocol avahi.Protocol
	out      *output
	records  *avahi.Lookup
	servers  map[serverKey]*server
}

type serverKey struct {
	avahi.Place
	wire.SRV
}

type server struct {
	resolver *avahi.Lookup
	address  string
}

func (d *Door) browseServers(protocol avahi.Protocol, out *output) (discovery.Operation, error) {
	if d.browsers == maxBrowsers {
		d.session.Stack().NoteLimit("avahi_socket_browsers")
		return nil, avahi.ErrTooManyClients
	}
	b := &serverBrowser{Door: d, protocol: protocol, out: out, servers: map[serverKey]*server{}}
	q := avahi.RecordQuery{Place: avahi.Anywhere, Name: "_domain._udp.local", Class: wire.ClassIN, Type: wire.TypeSRV}
	var err error
	if b.records, err = d.session.BrowseRecords(q, b.heed); err != nil {
		return nil, err
	}
	d.browsers++
	out.printf("+ Browsing")
	b.records.Start()
	return b, nil
}

func (b *serverBrowser) Stop() {
	b.browsers--
	b.records.Stop()
	for _, s := range b.servers {
		s.resolver.Stop()
	}
}

func (b *serverBrowser) heed(r avahi.Report[avahi.RecordItem]) {
	srv, _ := wire.Record{Type: wire.TypeSRV, Data: wire.Data(r.Result.RData)}.SRV()
	key := serverKey{r.Result.Place, srv}
	switch known := b.servers[key]; {
	case r.Event == avahi.Failure:
		b.out.fail(r.Err)
	case r.Event == avahi.ItemRemove && known != nil:
		known.resolver.Stop()
		b.setAddress(key, known, "")
		delete(b.servers, key)
	case r.Event == avahi.ItemNew && known == nil && len(b.servers) < maxServers:
		b.resolve(key)
	}
}

func (b *serverBrowser) resolve(key serverKey) {
	s := &server{}
	q := avahi.HostQuery{Place: key.Place, Name: avahi.NameText(key.Target), AProtocol: b.protocol, Flags: avahi.LookupMulticast}
	resolver, err := b.session.ResolveHost(q, func(r avahi.Report[avahi.HostResult]) { b.setAddress(key, s, r.Result.Address) })
	if err == nil { // or else the record names no host
		s.resolver, b.servers[key] = resolver, s
		resolver.Start()
	}
}

func (b *serverBrowser) setAddress(key serverKey, s *server, address string) {
	if s.address != "" {
		b.out.printf("< %d %d %s %d", key.Interface, key.Protocol, s.address, key.Port)
	}
	if s.address = address; address != "" {
		b.out.printf("> %d %d %s %d", key.Interface, key.Protocol, s.address, key.Port)
	}
}
