package offlink

import (
	"slices"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// feed asks the link one question, and whatever else it takes to judge each answer.
// A change to one service's records has only that service judged again.
type feed struct {
	link    discovery.Rationed
	reach   Reach
	watch   *mdns.Watch
	members map[sighting]*member
	// changed is called for all that the feed hears, and shown when a record becomes usable or stops being so.
	changed func(mdns.ChangeKind)
	shown   func(r wire.Record, usable bool)
}

type sighting struct {
	wire.Identity
	iface int
}

// member is one answer on one interface.
type member struct {
	record  wire.Record
	iface   int
	usable  bool
	grounds []ground
}

type ground struct {
	wire.Question
	watch *mdns.Watch
}

func (f *Finder) startFeed(q Query, iface int, changed func(mdns.ChangeKind), shown func(wire.Record, bool)) *feed {
	fd := &feed{link: f.link, reach: q.Reach, members: map[sighting]*member{}, changed: changed, shown: shown}
	fd.watch = f.link.Watch(question(q.Name, q.Type), iface, fd.heed)
	return fd
}

func (fd *feed) heed(c mdns.Change) {
	key := sighting{c.Record.Identity(), c.Interface}
	switch m := fd.members[key]; {
	case c.Kind == mdns.Added && m == nil:
		m = &member{record: c.Record, iface: c.Interface}
		fd.members[key] = m
		fd.judge(m)
	case c.Kind == mdns.Removed && m != nil:
		delete(fd.members, key)
		fd.settle(m, false, nil)
	}
	fd.changed(c.Kind)
}

func (fd *feed) judge(m *member) {
	v, grounds := judge{fd.link, m.iface, fd.reach}.record(m.record)
	fd.settle(m, v == usable, grounds)
}

// settle watches just these grounds, which keeps their answers fresh and asks for those that are missing.
func (fd *feed) settle(m *member, isUsable bool, grounds []wire.Question) {
	for _, q := range grounds {
		if !slices.ContainsFunc(m.grounds, func(g ground) bool { return g.Question == q }) {
			m.grounds = append(m.grounds, ground{q, fd.link.Watch(q, m.iface, func(c mdns.Change) {
				if c.Kind != mdns.Asked && !c.Cached {
					fd.judge(m)
					fd.changed(c.Kind)
				}
			})})
		}
	}
	m.grounds = slices.DeleteFunc(m.grounds, func(g ground) bool {
		needless := !slices.Contains(grounds, g.Question)
		if needless {
			fd.link.Stop(g.watch)
		}
		return needless
	})
	if isUsable != m.usable {
		m.usable = isUsable
		fd.shown(m.record, isUsable)
	}
}

// stop takes back all that was shown.
func (fd *feed) stop() {
	fd.link.Stop(fd.watch)
	for _, m := range fd.members {
		fd.settle(m, false, nil)
	}
	clear(fd.members)
}
