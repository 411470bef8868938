package avahifiles

import "github.com/hail/hail/internal/status"

// Report is a [status.Source].
func (d *Door) Report(census *status.Census) {
	for path, s := range d.services {
		s.group.Describe(census.Client(status.Origin{Door: status.DoorAvahiFiles, File: path}))
	}
	for _, group := range d.hosts {
		group.Describe(census.Client(status.Origin{Door: status.DoorAvahiFiles, File: d.hostsFile}))
	}
}
