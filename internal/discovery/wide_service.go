package discovery

import (
	"cmp"
	"container/list"
	"fmt"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// wideService is what a registration has in a unicast domain, in place of a publication.
type wideService struct {
	*ServiceRegistration
	lease *lease
	// host is nil if the service names a host of its own.
	host   *wideHost
	hosted *list.Element
}

// goWide prepares a registration for a unicast domain.
func (r *ServiceRegistration) goWide() error {
	s, svc := r.stack, &r.service
	svc.Instance = cmp.Or(svc.Instance, s.computer.label) // a rename there is no reason for one on the link
	name, err := svc.Type.InstanceName(svc.Instance)
	if err != nil {
		return Invalidf("service name: %w", err)
	}
	r.wide = &wideService{ServiceRegistration: r}
	return s.checkLeasable(name)
}

// publish asks for the name once the host has its own, so that the service is never seen without an address.
func (w *wideService) publish() error {
	records, err := w.checkedRecords()
	if err != nil {
		return err
	}
	if w.host == nil && w.service.Host.IsRoot() {
		if err := w.joinHost(); err != nil {
			return err
		}
	}
	w.lease = w.stack.newLease(records[0].Name, true, w.service.Patient, func(err error) {
		conflict := conflictIn(err, records[0])
		switch {
		case conflict != nil && w.search.attempts >= maxWideRenames:
			w.end(conflictError(conflict))
		case conflict == nil && err != nil:
			w.giveUp(err)
		case conflict != nil || !w.reported:
			w.heed(mdns.Outcome{Conflict: conflict})
		}
	})
	return w.update()
}

// giveUp logs the cause, since a daemon's client gets only a code.
func (w *wideService) giveUp(err error) {
	if !w.stack.guest {
		w.stack.logUnicastFailure("a registration has ended", w.search.wanted, err)
	}
	w.end(err)
}

func (w *wideService) checkedRecords() ([]wire.Record, error) {
	records, err := w.records()
	for _, record := range records {
		err = cmp.Or(err, checkUpdatable(record))
	}
	return records, recordError(err)
}

func (w *wideService) update() error {
	if w.host != nil {
		w.service.Host = w.host.name
	}
	records, err := w.checkedRecords()
	if err == nil && (w.host == nil || w.host.established) {
		w.lease.set(records)
	}
	return err
}

func (w *wideService) stop() {
	w.lease.stop()
	if h := w.host; h != nil {
		if h.services.Remove(w.hosted); h.services.Len() == 0 {
			h.stop()
		}
	}
}

// mirrorInDefaultDomains registers a service of local. in the configured domains too. Their trouble is only logged.
func (r *ServiceRegistration) mirrorInDefaultDomains() {
	for _, d := range r.stack.beyond.settings.Domains {
		if !d.RegisterByDefault || !r.service.Host.IsRoot() && r.stack.IsMulticast(r.service.Host) {
			continue
		}
		svc := r.service
		svc.Type.Domain, svc.DefaultDomains, svc.Patient = d.Name, false, true
		mirror, err := r.stack.RegisterService(svc, func(status Status) {
			if status.Domain = d.Name; status.State != Ended {
				r.observer(status)
			}
		})
		if r.stack.logFailure(err, d.Name); err == nil {
			r.mirrors = append(r.mirrors, mirror)
		}
	}
}

func (r *ServiceRegistration) updateMirrors() {
	for _, m := range r.mirrors {
		m.service.TXT, m.txtTTL, m.extras = r.service.TXT, r.txtTTL, slices.Clone(r.extras)
		r.stack.logFailure(m.update(), m.service.Type.Domain)
	}
}

// wideHost is this host's name and addresses in one domain, for as long as a service there needs them.
type wideHost struct {
	*search
	name        wire.Name
	lease       *lease
	established bool
	services    list.List // of *wideService
}

func (s *Stack) wideAddresses() []netip.Prefix {
	if s.settings.NoAddresses {
		return nil
	}
	return s.routablePrefixes()
}

func (w *wideService) joinHost() error {
	s, domain := w.stack, w.service.Type.Domain
	if len(s.wideAddresses()) == 0 && !w.service.Patient {
		return fmt.Errorf("%w: this host has no address to publish in %v", ErrUnanswered, domain)
	}
	if w.host = wire.Lookup(s.beyond.hosts, domain); w.host == nil {
		label := cmp.Or(s.settings.Hostname, SystemHostname())
		if s.guest && s.settings.Hostname == "" {
			label = guestHostname(label, s.rng)
		}
		wanted, err := domain.Prepend(label)
		if err != nil {
			return Invalidf("this host's name in %v: %w", domain, err)
		}
		w.host = &wideHost{search: s.newSearch(wanted, hostNumbering, true)}
		s.beyond.hosts[domain.Key()] = w.host
		w.host.claim()
	}
	w.hosted = w.host.services.PushBack(w)
	return nil
}

func (h *wideHost) claim() {
	var err error
	if h.name, err = h.wanted.Parent().Prepend(h.label); err != nil {
		h.name = h.wanted // which will be found taken until the search gives up
	}
	h.established, h.lease = false, h.stack.newLease(h.name, true, false, h.heed)
	h.sync()
}

// sync leaves the last addresses in place while there are none, as when a cable is out.
func (h *wideHost) sync() {
	var records []wire.Record
	for _, prefix := range h.stack.wideAddresses() {
		record := wire.AddressRecord(h.name, 0, prefix.Addr())
		record.CacheFlush = true
		records = append(records, record)
	}
	if slices.SortFunc(records, wire.Compare); records != nil {
		h.lease.set(slices.Compact(records))
	}
}

func (h *wideHost) heed(err error) {
	conflict := conflictIn(err, wire.Record{Name: h.name, Type: wire.TypeANY, Class: wire.ClassIN})
	switch {
	case err == nil && h.established:
	case err == nil:
		h.established = true
		h.won()
		for _, w := range all[*wideService](&h.services) {
			h.stack.logFailure(w.update(), h.name)
		}
	case conflict != nil && h.attempts < maxWideRenames:
		h.lost(conflict, &h.stack.history.losses)
		h.claim()
	default:
		h.fail(err, conflict == nil && h.stack.updaterFor(h.name) != nil)
	}
}

// fail ends the services that cannot wait, and keeps trying for any others.
func (h *wideHost) fail(err error, mayPass bool) {
	for _, w := range all[*wideService](&h.services) {
		if w.listed != nil && (!mayPass || !w.lease.patient) {
			w.giveUp(err)
		}
	}
	if h.services.Len() > 0 {
		h.claim()
		h.lease.patient = true
	}
}

func (h *wideHost) stop() {
	h.end()
	h.lease.stop()
	delete(h.stack.beyond.hosts, h.wanted.Parent().Key())
}
