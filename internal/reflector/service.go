package reflector

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	// memory is how long a service, or the vacancy of a name, is remembered after its last use. It outlasts [surveyInterval].
	memory = 75 * time.Minute
	// grace is how new a record must be to escape a flush. §10.2.
	grace      = time.Second
	maxTargets = 8
)

// service is an instance that has been heard of on a source link. Nothing is
// answered from it: it says which questions are worth asking there, and which hosts' addresses are needed.
type service struct {
	charge
	name    wire.Name
	targets []target // the least recently heard first
	timer   schedule.Timer
}

// target is what an SRV record says.
type target struct {
	host  wire.Key
	port  uint16
	heard schedule.Instant
}

func (s *side) letsOut(serviceType wire.Name) bool {
	return slices.ContainsFunc(s.outgoing, func(rt *route) bool { return rt.allowsType(serviceType) })
}

func (r *Reflector) noteService(s *side, h *heard) {
	if h.about.role != instance && h.about.role != instanceList || !s.letsOut(h.about.serviceType) {
		return
	}
	svc := wire.Lookup(s.services, h.about.name)
	if svc == nil && h.TTL > 0 {
		svc = r.addService(s, h.about.name)
	}
	if svc == nil {
		return
	}
	if srv, ok := h.SRV(); ok {
		r.noteTarget(s, svc, &h.Record, target{srv.Target.Clone().Key(), srv.Port, r.loop.Now()})
	}
	switch {
	case h.TTL > 0:
		r.loop.After(&svc.timer, memory)
	case len(svc.targets) == 0:
		r.removeService(s, svc)
	}
}

func (r *Reflector) addService(s *side, instance wire.Name) *service {
	paid, ok := r.reserve(s, 2*instance.Size())
	if !ok {
		return nil
	}
	svc := &service{charge: paid, name: instance.Clone()}
	svc.timer.Func = func() { r.removeService(s, svc) }
	s.services[svc.name.Key()] = svc
	return svc
}

func (r *Reflector) noteTarget(s *side, svc *service, srv *wire.Record, next target) {
	s.countOffers(svc, -1)
	svc.targets = slices.DeleteFunc(svc.targets, func(old target) bool {
		flushed := srv.CacheFlush && srv.TTL > 0 && next.heard.Sub(old.heard) > grace
		return flushed || old.host == next.host && old.port == next.port
	})
	if srv.TTL > 0 {
		svc.targets = append(svc.targets[max(0, len(svc.targets)+1-maxTargets):], next)
	}
	s.countOffers(svc, +1)
}

func (s *side) countOffers(svc *service, change int) {
	serviceType := svc.name.Parent().Key()
	for _, t := range svc.targets {
		if s.offers[t.host] == nil {
			s.offers[t.host] = map[wire.Key]int{}
		}
		types := s.offers[t.host]
		if types[serviceType] += change; types[serviceType] == 0 {
			delete(types, serviceType)
		}
		if len(types) == 0 {
			delete(s.offers, t.host)
		}
	}
}

func (r *Reflector) removeService(s *side, svc *service) {
	s.countOffers(svc, -1)
	r.loop.Cancel(&svc.timer)
	delete(s.services, svc.name.Key())
	svc.refund()
}

func (r *Reflector) pruneServices(s *side) {
	for _, svc := range s.services {
		if !s.letsOut(svc.name.Parent()) {
			r.removeService(s, svc)
		}
	}
	if len(s.outgoing) == 0 {
		r.loop.Cancel(&s.survey.timer)
	}
}

// hostOf returns the host that a record of a service would send a client to, or the root if that is not known.
func (s *side) hostOf(h *heard) wire.Name {
	if srv, ok := h.SRV(); ok {
		return srv.Target
	}
	if svc := wire.Lookup(s.services, h.about.name); svc != nil && len(svc.targets) > 0 {
		return svc.targets[len(svc.targets)-1].host.Name()
	}
	return wire.Name{}
}
