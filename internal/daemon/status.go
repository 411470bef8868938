package daemon

import (
	"cmp"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/status"
	"github.com/hail/hail/internal/version"
)

// report is called from outside a step, by any goroutine.
func (d *daemon) report(request status.Request) *status.Report {
	r := status.Take(d.stack, os.Geteuid(), request, d.reportParts)
	r.Version, r.Started = version.Current().Version, d.started
	if d.sockets != nil {
		findings, _ := d.sockets.Survey() // the transport logs that fault, and the interfaces in use are known without it
		r.AddSurvey(findings)
		r.OtherStacks = status.OtherStacks()
	}
	if request.Viewer.UID == nil {
		r.Anonymise()
	}
	return r
}

// setSource has a door that is on add to every report. It is called from outside a step.
func (d *daemon) setSource(door status.Door, source status.Source) {
	d.stack.Loop().Do(func() {
		if d.sources == nil {
			d.sources = map[status.Door]status.Source{}
		}
		d.sources[door] = source
	})
}

func (d *daemon) reportParts(census *status.Census) {
	visit := census.Client(status.Origin{Door: status.DoorConfig, File: cmp.Or(d.options.ConfigFile, DefaultConfigFile)})
	for _, s := range d.services {
		discovery.Describe(s.Registration, visit)
	}
	visit = census.Client(status.Origin{Door: status.DoorZone, File: strings.Join(d.options.ZoneFiles, ", ")})
	for _, group := range d.zoneGroups {
		group.Describe(visit)
	}
	d.server.Report(census)
	d.reportReflector(census)
	for _, door := range slices.Sorted(maps.Keys(d.sources)) {
		d.sources[door](census)
	}
}
