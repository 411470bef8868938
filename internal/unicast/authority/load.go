package authority

import (
	"errors"
	"fmt"

	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// Configure reads every zone's file and puts the settings in force. The error
// names each zone that could not be loaded. Such a zone stays as it was, under
// the new settings, and the others go ahead.
func (a *Authority) Configure(config Config) error {
	a.configuring.Lock()
	defer a.configuring.Unlock()
	old, next := a.catalog.Load(), &catalog{config, map[wire.Key]*served{}}
	for _, s := range old.zones {
		s.stop()
	}

	a.reloading.Store(true)
	var faults []error
	for _, zc := range config.Zones {
		zc.Source.Limits = config.Limits
		s, err := a.load(&zc, old, next)
		if faults = append(faults, err); s != nil {
			s.config.Store(&zc)
			next.zones[s.origin.Key()] = s
		}
	}
	a.catalog.Store(next)
	a.reloading.Store(false)

	for key, s := range old.zones {
		if next.zones[key] != s {
			s.retire()
		}
		a.tellSubscribers(s) // a name may lie in another zone now, or in none
	}
	for _, s := range next.zones {
		if a.started {
			s.start()
		}
	}
	return errors.Join(faults...)
}

// load returns the zone to serve, which after an error is the old one or nil.
func (a *Authority) load(zc *ZoneConfig, old, next *catalog) (*served, error) {
	origin := zc.Source.Origin
	var file *zone.Zone
	var err error
	if !zc.isSecondary() {
		if file, err = a.readFile(zc.Source); err == nil {
			origin = new(file.Origin())
		}
	}
	if origin == nil {
		if origin = old.originOf(zc.Source.File); origin == nil {
			return nil, err
		}
	}
	if next.zones[origin.Key()] != nil {
		return nil, errors.Join(err, fmt.Errorf("the zone %v is given twice", *origin))
	}

	previous := old.zones[origin.Key()]
	s := previous
	if s == nil || s.config.Load().isSecondary() != zc.isSecondary() {
		s = a.newServed(*origin)
	}
	switch {
	case err != nil:
	case !zc.isSecondary():
		err = s.adopt(file, zc)
	case s != previous:
		if s.restoreCopy(zc.Source.Limits); origin.Within(zonefile.Local) {
			s.log.Warn(zone.LocalWarning)
		}
	}
	if err != nil && s != previous {
		if previous != nil { // it keeps its old role too
			*zc = *previous.config.Load()
		}
		return previous, err
	}
	return s, err
}

func (c *catalog) originOf(file string) *wire.Name {
	for _, s := range c.zones {
		if s.config.Load().Source.File == file {
			return &s.origin
		}
	}
	return nil
}

func (a *Authority) readFile(source zonefile.Source) (*zone.Zone, error) {
	const logged = 20
	z, report := zone.Load(source)
	if z == nil {
		return nil, report.Err()
	}
	problems := report.Problems()
	for _, p := range problems[:min(logged, len(problems))] {
		a.log.Warn(p.Text, "at", p.Position.String())
	}
	if report.Warnings > logged {
		a.log.Warn("hail zone check lists the other warnings", "file", source.File, "warnings", report.Warnings)
	}
	return z, nil
}
