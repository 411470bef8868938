package mdns

import "github.com/hail/hail/internal/multicast/link"

// ExpectEcho says that another part of this program has sent d through the
// engine's sockets, so that its echo is not taken for another stack on the host.
func (e *Engine) ExpectEcho(d link.Datagram) {
	if ifc, to := e.byIndex[d.Interface], d.Destination.Addr(); ifc != nil && to.IsMulticast() {
		e.echoes.expect(ifc.segments[link.FamilyOf(to)], d.Data, e.now)
	}
}
