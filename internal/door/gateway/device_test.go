package gateway

import (
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// device is the least that a responder can be. It hears only IPv4.
type device struct {
	transport link.Transport
	delay     time.Duration
	records   []wire.Record
}

func (d *device) SetInterfaces([]link.Interface) {}
func (d *device) Unreachable(int, netip.Addr)    {}
func (d *device) Resumed(time.Duration)          {}

func (d *device) Receive(datagrams []link.Datagram) {
	for _, datagram := range datagrams {
		m, err := wire.Parse(datagram.Data, wire.Multicast)
		if err != nil || m.Flags.Has(wire.FlagQR) || !datagram.Source.Addr().Is4() {
			continue
		}
		response := &wire.Message{Flags: wire.FlagQR | wire.FlagAA}
		for _, record := range d.records {
			asks := func(q wire.Question) bool { return q.Name.Equal(record.Name) && q.Accepts(record.Type, record.Class) }
			if slices.ContainsFunc(m.Questions, asks) && !slices.ContainsFunc(m.Answers, record.Same) {
				response.Answers = append(response.Answers, record)
			}
		}
		if packet, _ := response.Append(nil, wire.Multicast); response.Answers != nil {
			time.AfterFunc(d.delay, func() {
				d.transport.Send([]link.Datagram{{Interface: datagram.Interface, Destination: link.IPv4.Group(), Data: packet}})
			})
		}
	}
}
