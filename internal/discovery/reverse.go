package discovery

import (
	"net/netip"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

type reverseKey struct {
	iface int
	addr  netip.Addr
}

// reverseRecord maps one address to the host's own name, never to an alias.
// Losing it costs the record and not the name, since no other name would help.
type reverseRecord struct {
	publication *mdns.Publication
	lost        bool
}

func (s *Stack) syncReverse() {
	present := map[reverseKey]bool{}
	for _, ifc := range s.engine.Interfaces() {
		// The addresses are the host's, so their names belong to its own responder if it has one.
		if s.host == nil || !s.host.claim.won || s.guest && ifc.PortShared {
			continue
		}
		for _, addr := range s.publishedAddresses(ifc.Interface) {
			key := reverseKey{ifc.Index, addr}
			present[key] = true
			s.logFailure(s.publishReverse(key), s.Hostname())
		}
	}
	for key, r := range s.reverse {
		if !present[key] {
			s.engine.Withdraw(r.publication)
			delete(s.reverse, key)
		}
	}
}

func (s *Stack) publishReverse(key reverseKey) error {
	record := wire.PointerRecord(wire.ReverseName(key.addr), mdns.HostTTL, s.Hostname())
	record.CacheFlush = true
	// Avahi renames itself for as long as it cannot have the record, so it must not find ours defended.
	spec := mdns.Spec{Records: []wire.Record{record}, Interface: key.iface, OfThisHost: true}
	if r := s.reverse[key]; r != nil {
		return s.engine.Update(r.publication, spec.Records)
	}
	if s.guest {
		spec.Manner = mdns.Yielding
	}
	spec.Owner = s.NewOwner()
	r := &reverseRecord{}
	var err error
	r.publication, err = s.engine.Publish(spec, func(o mdns.Outcome) {
		if r.lost = o.Conflict != nil; r.lost && !s.guest {
			s.noteLoss(&s.history.losses, o.Conflict, "")
			s.logConflict("another responder names our address; leaving its reverse record to it", o.Conflict, "keeping", s.host.label)
		}
	})
	if err == nil {
		s.reverse[key] = r
	}
	return err
}
