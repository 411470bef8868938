package mdns

import "github.com/hail/hail/internal/multicast/link"

// One cache serves both IP versions of an interface, though each has a zone
// of its own (§20). Only a watch with [Query.PerFamily] sees the difference.

// tellOf gives a watch news of a cached record.
func (e *Engine) tellOf(w *Watch, en *entry, change Change) {
	change.Record, change.Interface = en.Record, en.set.name.iface.Index
	if !w.perFamily {
		e.events.push(event{watch: w, change: change})
		return
	}
	for _, change.Family = range link.Families {
		if en.heardOver[change.Family] {
			e.events.push(event{watch: w, change: change})
		}
	}
}

// noteFamily notes that the record has been heard over an IP version.
func (e *Engine) noteFamily(en *entry, family link.Family) {
	if en.heardOver[family] {
		return
	}
	en.heardOver[family] = true
	for _, a := range en.set.name.asks {
		if !a.accepts(en.set) {
			continue
		}
		for _, q := range a.questions {
			for w := range q.watches.all() {
				if w.perFamily {
					e.events.push(event{watch: w, change: Change{Kind: Added, Record: en.Record, Interface: a.iface().Index, Family: family}})
				}
			}
		}
	}
}
