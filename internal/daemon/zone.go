package daemon

import (
	"log/slog"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// groupKey is a unique name, or else one shared record that waits for none.
type groupKey struct {
	name   wire.Key
	shared wire.Identity
}

// recordGroup is records of the zone files that stand or fall together.
type recordGroup struct {
	key     groupKey
	records []wire.Record
}

func readZones(files []string, log *slog.Logger) ([]recordGroup, error) {
	var records []wire.Record
	for _, file := range files {
		sets, report := zonefile.ReadMulticast(zonefile.Source{File: file})
		if err := report.Err(); err != nil {
			return nil, err
		}
		for _, warning := range report.Problems() {
			log.Warn("zone file", "at", warning.Position.String(), "warning", warning.Text)
		}
		for _, set := range sets {
			for _, r := range set.Records {
				records = append(records, discovery.NormaliseRecord(r))
			}
		}
	}
	return groupRecords(records), nil
}

// groupRecords puts each shared PTR record with the unique name that it points
// at, so that a service is not listed before it has won its name, or after it has lost it.
func groupRecords(records []wire.Record) []recordGroup {
	var groups []recordGroup
	places := map[groupKey]int{}
	add := func(key groupKey, r wire.Record) {
		if _, known := places[key]; !known {
			places[key], groups = len(groups), append(groups, recordGroup{key: key})
		}
		groups[places[key]].records = append(groups[places[key]].records, r)
	}
	for _, r := range records {
		if r.CacheFlush {
			add(groupKey{name: r.Name.Key()}, r)
		}
	}
	for _, r := range records {
		target, _ := r.Target()
		switch _, ours := places[groupKey{name: target.Key()}]; {
		case r.CacheFlush:
		case ours && r.Type == wire.TypePTR:
			add(groupKey{name: target.Key()}, r)
		default:
			add(groupKey{shared: r.Identity()}, r)
		}
	}
	return groups
}

// syncZone publishes the groups, and disturbs only the records that differ from those that are published.
func (d *daemon) syncZone(groups []recordGroup) {
	dropped := d.zoneGroups
	d.zoneGroups = map[groupKey]*discovery.RecordGroup{}
	for _, g := range groups {
		if err := d.publishGroup(g, dropped[g.key]); err != nil {
			d.log.Error("cannot publish a zone file's records", "name", g.records[0].Name.String(), "error", err)
		}
		delete(dropped, g.key)
	}
	for _, running := range dropped {
		running.Stop()
	}
}

func (d *daemon) publishGroup(g recordGroup, running *discovery.RecordGroup) (err error) {
	if running != nil {
		d.zoneGroups[g.key] = running
		return running.Replace(g.records)
	}
	running, err = d.stack.PublishGroup(g.records, func(err error) {
		d.log.Error("a zone file's name is withdrawn until the next reload", "name", g.records[0].Name.String(), "error", err)
		delete(d.zoneGroups, g.key)
	})
	if err == nil {
		d.zoneGroups[g.key] = running
	}
	return err
}
