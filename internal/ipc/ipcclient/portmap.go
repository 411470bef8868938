package ipcclient

import (
	"net/netip"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/ipc"
	"github.com/hail/hail/internal/portmap"
)

// mapping is a port mapping on the daemon.
type mapping struct {
	client   *Client
	id       operationID
	request  ipc.Request
	observer func(portmap.Status)
}

// MapPort implements [discovery.Backend].
func (c *Client) MapPort(r portmap.Request, observer func(portmap.Status)) (discovery.Operation, error) {
	if err := r.Check(); err != nil {
		return nil, discovery.Invalidf("%w", err)
	}
	m := &mapping{client: c, observer: observer, request: ipc.Request{
		Flags:    ipc.FlagShareConnection,
		Protocol: map[portmap.Protocol]ipc.Protocol{portmap.UDP: ipc.ProtocolUDP, portmap.TCP: ipc.ProtocolTCP}[r.Protocol],
		Port:     r.InternalPort, ExternalPort: r.ExternalPort, Record: ipc.Record{TTL: uint32(r.Lifetime / time.Second)},
	}}
	c.add(&m.id, m)
	return m, nil
}

func (m *mapping) start() {
	m.request.Header = m.id.header(ipc.OpPortMapping)
	m.client.enqueue(call{func() ipc.Request { return m.request }, m.refused})
}

func (m *mapping) Stop() {
	if m.client.remove(m.id) {
		m.client.send(ipc.Request{Header: m.id.header(ipc.OpCancel)})
	}
}

func (m *mapping) refused(err error) {
	if m.client.operations[m.id] != nil {
		m.Stop()
		m.observer(portmap.Status{Err: err})
	}
}

var mappingErrors = map[ipc.Code]error{
	ipc.OK: nil, ipc.DoubleNAT: portmap.ErrDoubleNAT, ipc.NoRouter: portmap.ErrNoRouter,
	ipc.NATPortMappingDisabled: portmap.ErrRefused, ipc.NATPortMappingUnsupported: portmap.ErrFailed,
}

func (m *mapping) heed(r ipc.Reply) {
	err, known := mappingErrors[r.Code]
	switch addr := netip.AddrFrom4(r.ExternalAddress); {
	case !known:
		m.refused(explain(r.Code))
	case r.Code == ipc.OK && addr.IsUnspecified():
		m.observer(portmap.Status{Err: portmap.ErrNoRouter})
	case r.Code == ipc.OK || r.Code == ipc.DoubleNAT:
		m.observer(portmap.Status{External: netip.AddrPortFrom(addr, r.ExternalPort), Lifetime: time.Duration(r.TTL) * time.Second, Err: err})
	default:
		m.observer(portmap.Status{Err: err})
	}
}
