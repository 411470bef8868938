package avahisocket

import (
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/status"
)

// Report is a [status.Source].
func (d *Door) Report(census *status.Census) {
	for c := range d.commands {
		discovery.Describe(c.operation, census.Client(status.Origin{Door: status.DoorAvahiSocket, Process: c.process}))
	}
}

func (b *serverBrowser) Describe(visit func(discovery.Activity)) {
	b.records.Describe(visit)
	for _, s := range b.servers {
		s.resolver.Describe(visit)
	}
}
