package discovery

import (
	"iter"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// Rationed is a stack's querier and cache as they serve clients beyond the link.
// It asks the link about any name, and follows no alias.
type Rationed struct {
	stack *Stack
}

// Ration gives each interface, by name, that many query packets a second for such clients.
// It calls changed whenever the interfaces have been reported again. A stack has one such user.
func (s *Stack) Ration(perSecond func(name string) int, changed func()) Rationed {
	s.engine.SetRations(perSecond)
	s.interfacesChanged = changed
	return Rationed{s}
}

// Interfaces returns those in use, which the caller must not change.
func (r Rationed) Interfaces() []link.Interface { return r.stack.interfaces }

// Cached is [mdns.Engine.Cached].
func (r Rationed) Cached(q wire.Question, iface int) iter.Seq[mdns.Change] {
	return r.stack.engine.Cached(q, iface)
}

// Watch asks as soon as the ration allows. What is published for this host alone is left out.
func (r Rationed) Watch(q wire.Question, iface int, observer func(mdns.Change)) *mdns.Watch {
	return r.stack.engine.Watch(mdns.Query{Question: q, Interface: iface, OneShot: true, Rationed: true}, func(c mdns.Change) {
		if c.Interface != LocalOnly {
			observer(c)
		}
	})
}

// Pause stops a watch from looking for further answers, or lets it again.
func (r Rationed) Pause(w *mdns.Watch, paused bool) { r.stack.engine.Pause(w, paused) }

// Stop ends a watch.
func (r Rationed) Stop(w *mdns.Watch) { r.stack.engine.Stop(w) }

// Reconfirm is [mdns.Engine.Reconfirm].
func (r Rationed) Reconfirm(iface int, record wire.Record) bool {
	return r.stack.engine.Reconfirm(iface, record)
}
