package avahifiles

import (
	"errors"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/hail/hail/internal/avahi"
	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// maxLocalRenames ends the search of a file whose services clash with each other under any name.
const maxLocalRenames = 1000

// staticServices is a file's services, which are renamed together.
type staticServices struct {
	door  *Door
	path  string
	file  *serviceGroup
	group *avahi.Group
	// wanted is the file's name with its wildcards replaced, and name is the one being published.
	wanted, name string
}

func (d *Door) syncServices(files map[string]*serviceGroup) {
	// The old go first, so that a successor can have the same name.
	for path, s := range d.services {
		if next := files[path]; next == nil || !s.updateInPlace(next) {
			s.group.Stop()
			delete(d.services, path)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(files)) {
		if d.services[path] == nil {
			s := &staticServices{door: d, path: path, file: files[path]}
			s.group, d.services[path] = d.session.NewGroup(s.heed), s
			s.followHost()
		}
	}
}

// updateInPlace reports false unless the services are published and at most their TXT data has changed.
func (s *staticServices) updateInPlace(next *serviceGroup) bool {
	if s.group.Len() == 0 || s.door.session.Settings.NoPublishing || !reflect.DeepEqual(withoutTXT(*s.file), withoutTXT(*next)) {
		return false
	}
	s.file = next
	for _, svc := range next.services {
		svc.Name = s.name
		if s.group.UpdateServiceTXT(avahi.ServiceTXT{Placement: svc.Placement, ServiceID: svc.ServiceID, TXT: svc.TXT}) != nil {
			return false
		}
	}
	return true
}

func withoutTXT(g serviceGroup) serviceGroup {
	g.services = slices.Clone(g.services)
	for i := range g.services {
		g.services[i].TXT = nil
	}
	return g
}

func (s *staticServices) followHost() {
	wanted := s.file.name
	if s.file.wildcards {
		wanted = strings.ReplaceAll(wanted, "%h", s.door.hostname)
	}
	if wanted = discovery.Truncate(wanted, wire.MaxLabel); wanted != s.wanted {
		s.wanted, s.name = wanted, wanted
		s.publish()
	}
}

func (s *staticServices) publish() {
	err := s.commit()
	for tries := 0; errors.Is(err, avahi.ErrCollision) && tries < maxLocalRenames; tries++ {
		s.nextName()
		err = s.commit()
	}
	if err != nil {
		s.heed(avahi.Failed, err)
	}
}

func (s *staticServices) nextName() {
	s.name, _ = avahi.AlternativeServiceName(s.name) // it is a label
}

func (s *staticServices) commit() error {
	s.group.Reset()
	for _, svc := range s.file.services {
		svc.Name = s.name
		if err := s.group.AddService(svc); err != nil {
			return err
		}
	}
	for _, sub := range s.file.subtypes {
		sub.Name = s.name
		if err := s.group.AddSubtype(sub); err != nil {
			return err
		}
	}
	return s.group.Commit()
}

func (s *staticServices) heed(state avahi.GroupState, err error) {
	switch state {
	case avahi.Established:
		s.door.log.Info("service established", "name", s.name, "file", s.path)
	case avahi.Collided:
		s.nextName()
		s.publish()
	case avahi.Failed:
		s.group.Reset() // so that the next load tries again
		s.door.log.Error("cannot publish a service file", "file", s.path, "error", err)
	default:
	}
}

func (d *Door) syncHosts(listed []staticHost) {
	running := d.hosts
	d.hosts = map[staticHost]*avahi.Group{}
	for _, host := range listed {
		if group := running[host]; group != nil && !d.session.Settings.NoPublishing {
			d.hosts[host] = group
			delete(running, host)
		}
	}
	for _, group := range running {
		group.Stop()
	}
	for _, host := range listed {
		if d.hosts[host] == nil {
			d.publishHost(host, 0)
		}
	}
}

// publishHost leaves the address's reverse record to whoever has it: an address may have many names, but maps back to one.
func (d *Door) publishHost(host staticHost, flags avahi.PublishFlags) {
	var group *avahi.Group
	heed := func(_ avahi.GroupState, err error) {
		if err == nil {
			return
		}
		group.Stop()
		delete(d.hosts, host)
		if flags == 0 && avahi.Classify(err) == avahi.ErrCollision {
			d.publishHost(host, avahi.PublishNoReverse)
		} else {
			d.log.Error("cannot publish a static host", "name", host.name, "address", host.addr, "error", err)
		}
	}
	group = d.session.NewGroup(heed)
	d.hosts[host] = group
	err := group.AddAddress(avahi.Address{Placement: avahi.Placement{Place: avahi.Anywhere, Flags: flags}, Name: host.name, Address: host.addr.String()})
	if err == nil {
		err = group.Commit()
	}
	heed(group.State(), err)
}
