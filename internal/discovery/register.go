package discovery

import (
	"cmp"
	"container/list"
	"errors"
	"fmt"
	"net/netip"

	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

var localhost = wire.MustParseName("localhost")

// ServiceRegistration is a service published by a [Stack].
type ServiceRegistration struct {
	stack    *Stack
	service  Service
	txtTTL   uint32
	extras   []*extraRecord
	observer func(Status)
	search   *search
	listed   *list.Element // nil once stopped

	publication *mdns.Publication
	wide        *wideService // in a unicast domain, where there is no publication
	mirrors     []*ServiceRegistration
	// label is the one being published, and reported is set once the observer has been told of it.
	label    string
	reported bool
}

// Register implements [Backend].
func (s *Stack) Register(svc Service, observer func(Status)) (Registration, error) {
	r, err := s.RegisterService(svc, observer)
	if err != nil {
		return nil, err
	}
	return r, nil
}

// RegisterService is Register for a caller who may add records to the service.
func (s *Stack) RegisterService(svc Service, observer func(Status)) (*ServiceRegistration, error) {
	if err := s.checkPublishable(); err != nil {
		return nil, err
	}
	svc.normalise()
	r := &ServiceRegistration{stack: s, service: svc, observer: observer, search: s.computer}
	if svc.Interface != LocalOnly && !s.IsMulticast(svc.Type.Domain) {
		if err := r.goWide(); err != nil {
			return nil, err
		}
	}
	if svc = r.service; svc.Instance != "" {
		wanted, err := svc.Type.InstanceName(svc.Instance)
		if err != nil {
			return nil, Invalidf("service name: %w", err)
		}
		r.search = s.newSearch(wanted, instanceNumbering, !svc.NoRename)
	}
	if err := r.needHost(); err != nil {
		return nil, err
	}
	if err := r.publish(); err != nil {
		return nil, err
	}
	if r.wide == nil { // a lease logs its own trouble
		r.search.begin()
	}
	if r.listed = s.services.PushBack(r); svc.DefaultDomains {
		r.mirrorInDefaultDomains()
	}
	return r, nil
}

func (r *ServiceRegistration) needHost() error {
	s := r.stack
	switch {
	case !r.service.Host.IsRoot() || r.wide != nil:
	case r.service.Interface == LocalOnly:
		r.service.Host = localhost
		return s.publishLocalhost()
	case s.host == nil:
		s.claimHost()
	}
	return nil
}

func (s *Stack) publishLocalhost() error {
	if s.hasLocalhost {
		return nil
	}
	s.hasLocalhost = true
	_, err := s.engine.Publish(mdns.Spec{Interface: LocalOnly, Records: []wire.Record{
		wire.AddressRecord(localhost, 0, netip.AddrFrom4([4]byte{127, 0, 0, 1})),
		wire.AddressRecord(localhost, 0, netip.IPv6Loopback()),
	}}, nil)
	return err
}

func (r *ServiceRegistration) records() ([]wire.Record, error) {
	target := r.service.Host
	if target.IsRoot() {
		target = r.stack.Hostname()
	}
	records, err := r.service.Records(r.label, target)
	if err != nil {
		return nil, err
	}
	if !r.service.isPlaceholder() {
		records[1].TTL = r.txtTTL
	}
	for _, extra := range r.extras {
		extra.record.Name = records[0].Name
		records = append(records, extra.record)
	}
	return records, nil
}

func (r *ServiceRegistration) publish() error {
	if r.label = r.search.label; r.wide != nil {
		return r.wide.publish()
	}
	records, err := r.records()
	if err == nil {
		spec := mdns.Spec{Records: records, Interface: r.service.Interface, Owner: r.stack.NewOwner(), AllowRemote: r.service.AllowRemote}
		r.publication, err = r.stack.publish(spec, r.heed)
	}
	return recordError(err)
}

func (r *ServiceRegistration) update() error {
	if r.wide != nil {
		return r.wide.update()
	}
	records, err := r.records()
	if err == nil {
		err = r.stack.engine.Update(r.publication, records)
	}
	if err == nil {
		r.updateMirrors()
	}
	return recordError(err)
}

func (s *Stack) publish(spec mdns.Spec, observer func(mdns.Outcome)) (*mdns.Publication, error) {
	p, err := s.engine.Publish(spec, observer)
	if errors.Is(err, mdns.ErrCrowded) {
		s.NoteLimit("publications_per_name")
	}
	return p, err
}

func recordError(err error) error {
	if errors.Is(err, mdns.ErrCrowded) {
		return fmt.Errorf("%w: %w", ErrLimit, err)
	}
	if errors.Is(err, mdns.ErrTooLarge) {
		return Invalidf("%w; keep TXT data under 1300 bytes, and 8900 at the very most", err)
	}
	if err != nil {
		return Invalidf("%w", err)
	}
	return nil
}

func (r *ServiceRegistration) heed(o mdns.Outcome) {
	switch {
	case o.Conflict == nil:
		r.reported = true
		r.search.won()
		r.observer(Status{State: Established, Instance: r.label})
	case r.service.NoRename:
		r.stack.noteLoss(&r.stack.history.losses, o.Conflict, "")
		r.stack.logConflict("name is in use; giving up", o.Conflict, "service", r.label)
		r.end(conflictError(o.Conflict))
	case r.service.Instance == "" && !o.Conflict.From.IsValid():
		// The holder may go by the computer's name too, and would follow it through every rename.
		wanted, _ := r.service.Type.InstanceName(r.label) // it has just been published
		r.service.Instance, r.search = r.label, r.stack.newSearch(wanted, instanceNumbering, false)
		r.heed(o)
	case r.service.Instance == "":
		r.search.lost(o.Conflict, &r.stack.history.losses)
		r.stack.followComputer()
	default:
		r.search.lost(o.Conflict, &r.stack.history.losses)
		r.rename()
	}
}

func (r *ServiceRegistration) rename() {
	lost, wasReported := r.label, r.reported
	r.reported = false
	if r.publication != nil { // a lease has ended by itself
		r.stack.engine.Withdraw(r.publication)
	}
	if err := r.publish(); err != nil {
		r.end(err)
	} else if wasReported {
		r.observer(Status{State: Renaming, Instance: lost})
	}
}

func (r *ServiceRegistration) end(err error) {
	r.Stop()
	r.observer(Status{State: Ended, Instance: r.label, Err: err})
}

// Stop implements [Operation].
func (r *ServiceRegistration) Stop() {
	if r.listed == nil {
		return
	}
	if r.publication != nil {
		r.stack.engine.Withdraw(r.publication)
	}
	if r.wide != nil {
		r.wide.stop()
	}
	for _, mirror := range r.mirrors {
		mirror.Stop()
	}
	r.stack.services.Remove(r.listed)
	r.listed = nil
	r.search.end()
}

// Update implements [Registration].
func (r *ServiceRegistration) Update(txt wire.Data, ttl uint32) error {
	if r.service.isPlaceholder() {
		return errPlaceholder
	}
	oldTXT, oldTTL := r.service.TXT, r.txtTTL
	r.service.TXT, r.txtTTL = txt, cmp.Or(ttl, oldTTL)
	err := r.update()
	if err != nil {
		r.service.TXT, r.txtTTL = oldTXT, oldTTL
	}
	return err
}

// followHost points this host's services at its new name.
func (s *Stack) followHost() {
	for _, r := range all[*ServiceRegistration](&s.services) {
		if r.service.Host.IsRoot() {
			s.logFailure(r.update(), r.search.wanted)
		}
	}
}

// followComputer gives the computer's new name to the services that have none of their own.
func (s *Stack) followComputer() {
	for _, r := range all[*ServiceRegistration](&s.services) {
		if r.service.Instance == "" && r.listed != nil {
			if r.search = s.computer; r.label != s.computer.label {
				r.rename()
			}
		}
	}
}

func (s *Stack) checkPublishable() error {
	switch {
	case s.drained != nil:
		return errors.New("shutting down")
	case s.settings.NoPublishing:
		return ErrNoPublishing
	}
	return nil
}
