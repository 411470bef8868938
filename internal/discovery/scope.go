package discovery

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

// scoped is a backend kept to some of its interfaces.
type scoped struct {
	Backend
	interfaces []int
}

// OnInterfaces returns b with [AllInterfaces] meaning only these. It is for a
// backend whose own choice of interfaces cannot be changed, such as a daemon.
func OnInterfaces(b Backend, interfaces []int) Backend { return scoped{b, interfaces} }

func (s scoped) Watch(q Query, observer func(Answer)) Operation {
	if q.Interface != AllInterfaces || !q.ForceMulticast && !IsLinkLocal(q.Name) {
		return s.Backend.Watch(q, observer)
	}
	var ops Operations
	for _, q.Interface = range s.interfaces {
		ops = append(ops, s.Backend.Watch(q, observer))
	}
	return ops
}

func (s scoped) Register(svc Service, observer func(Status)) (Registration, error) {
	if svc.Interface != AllInterfaces || !IsLinkLocal(svc.Type.Domain) {
		return s.Backend.Register(svc, observer)
	}
	return s.spread(svc.Instance, svc.TXT, observer, func(p part, heed func(Status)) (Registration, error) {
		if svc.Interface, svc.TXT = p.iface, p.data; svc.Instance != "" {
			svc.Instance = p.instance
		}
		return s.Backend.Register(svc, heed)
	})
}

func (s scoped) Publish(r Record, observer func(Status)) (Registration, error) {
	if r.Interface != AllInterfaces {
		return s.Backend.Publish(r, observer)
	}
	return s.spread("", r.Data, observer, func(p part, heed func(Status)) (Registration, error) {
		r.Interface, r.Data = p.iface, p.data
		return s.Backend.Publish(r, heed)
	})
}

// spreadRegistration is one registration on each interface, kept to one name.
type spreadRegistration struct {
	start    func(part, func(Status)) (Registration, error)
	observer func(Status)
	parts    []*part
}

type part struct {
	Registration
	iface       int
	instance    string
	data        wire.Data
	established bool
}

func (s scoped) spread(instance string, data wire.Data, observer func(Status), start func(part, func(Status)) (Registration, error)) (Registration, error) {
	r := &spreadRegistration{start: start, observer: observer}
	for _, iface := range s.interfaces {
		p := &part{iface: iface, instance: instance, data: data}
		if err := r.begin(p); err != nil {
			r.Stop()
			return nil, err
		}
		r.parts = append(r.parts, p)
	}
	return r, nil
}

func (r *spreadRegistration) begin(p *part) error {
	started, err := r.start(*p, func(status Status) { r.heed(p, status) })
	if err == nil {
		p.Registration, p.established = started, false
	}
	return err
}

func (r *spreadRegistration) heed(p *part, status Status) {
	p.instance, p.established = status.Instance, status.State == Established
	for _, other := range r.parts {
		if status.State == Established && other.instance != p.instance {
			other.Stop()
			other.instance = p.instance
			if err := r.begin(other); err != nil {
				status = Status{State: Ended, Instance: p.instance, Err: err}
			}
		}
	}
	if status.State == Ended {
		r.Stop()
	}
	if status.State != Established || !slices.ContainsFunc(r.parts, func(p *part) bool { return !p.established }) {
		r.observer(status)
	}
}

func (r *spreadRegistration) Stop() {
	for _, p := range r.parts {
		p.Stop()
	}
}

func (r *spreadRegistration) Update(data wire.Data, ttl uint32) error {
	for _, p := range r.parts {
		if err := p.Update(data, ttl); err != nil {
			return err
		}
		p.data = data
	}
	return nil
}
