package daemon

import (
	"fmt"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// serviceKey is all of a configured service but its TXT data, which can change in place.
type serviceKey struct {
	instance, subtypes    string
	service, domain, host wire.Name
	port                  uint16
}

func keyOf(svc discovery.Service) serviceKey {
	return serviceKey{svc.Instance, fmt.Sprintf("%q", svc.Type.Subtypes), svc.Type.Service, svc.Type.Domain, svc.Host, svc.Port}
}

type staticService struct {
	discovery.Registration
	txt wire.Data
}

// syncServices publishes the configured services, and leaves alone those that are published already.
func (d *daemon) syncServices(services []discovery.Service) {
	running, kept := d.services, map[serviceKey]*staticService{}
	for _, svc := range services {
		if s := running[keyOf(svc)]; s != nil {
			kept[keyOf(svc)] = s
			delete(running, keyOf(svc))
		}
	}
	// The old go first, so that a successor can have the same name.
	for _, s := range running {
		s.Stop()
	}
	d.services = kept
	for _, svc := range services {
		if err := d.publishService(svc); err != nil {
			d.log.Error("cannot publish a configured service", "name", svc.Instance, "type", svc.Type.String(), "error", err)
		}
	}
}

func (d *daemon) publishService(svc discovery.Service) error {
	key := keyOf(svc)
	if s := d.services[key]; s != nil {
		if s.txt == svc.TXT {
			return nil
		}
		s.txt = svc.TXT
		return s.Update(svc.TXT, 0)
	}
	registration, err := d.stack.Register(svc, func(status discovery.Status) {
		switch status.State {
		case discovery.Established:
			d.log.Info("service established", "name", status.Instance, "type", svc.Type.String())
		case discovery.Ended:
			d.log.Error("a configured service has ended", "name", status.Instance, "type", svc.Type.String(), "error", status.Err)
			delete(d.services, key) // so that a reload tries again
		case discovery.Renaming: // which the stack has logged
		}
	})
	if err == nil {
		d.services[key] = &staticService{registration, svc.TXT}
	}
	return err
}
