package authority

import (
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/unicast/zone"
	"github.com/hail/hail/internal/wire"
)

// Every kind of change ends in a new version of a zone. Subscribers are told
// how their names differ between versions, so no kind can be forgotten, and
// neither can a wildcard or a cut that alters a name from afar. RFC 8765.

// topic is a name that has subscribers.
type topic struct {
	topicKey
	zone        *served
	told        zone.Match
	subscribers map[*dnsserver.Subscription]struct{}
}

type topicKey struct {
	name wire.Key
	ds   bool // on the parent's side of a cut
}

// topics are an authority's subscriptions.
type topics struct {
	mu     sync.Mutex
	byKey  map[topicKey]*topic
	byZone map[*served]map[*topic]struct{}

	// An update does not wait for its subscribers, and a burst of them is compared once.
	marking sync.Mutex
	stale   map[*served]struct{}
	running bool
}

// Subscribe makes the authority a [dnsserver.Source].
func (a *Authority) Subscribe(sub *dnsserver.Subscription) (stop func(), refusal wire.RCode) {
	q, ts := sub.Question, &a.topics
	if q.Class != wire.ClassIN && q.Class != wire.ClassANY {
		return nil, wire.RCodeNotAuth
	}
	key := topicKey{q.Name.Key(), q.Type == wire.TypeDS}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	t := ts.byKey[key]
	if t == nil {
		t = &topic{topicKey: key, subscribers: map[*dnsserver.Subscription]struct{}{}}
	}
	if refusal := a.refresh(t); refusal != wire.RCodeNoError {
		return nil, refusal
	}
	t.subscribers[sub] = struct{}{}
	sub.Tell(difference(nil, recordsOf(q.Name, t.told))...)
	return func() {
		ts.mu.Lock()
		defer ts.mu.Unlock()
		if delete(t.subscribers, sub); len(t.subscribers) == 0 {
			ts.file(t, nil)
		}
	}, wire.RCodeNoError
}

// Reconfirm does nothing, since a zone has nobody else to ask. RFC 8765 §6.5.
func (*Authority) Reconfirm(netip.AddrPort, wire.Record) {}

// tellSubscribers has the subscribers of a zone brought up to date, in the background.
func (a *Authority) tellSubscribers(s *served) {
	ts := &a.topics
	ts.marking.Lock()
	defer ts.marking.Unlock()
	if ts.stale == nil {
		ts.stale = map[*served]struct{}{}
	}
	if ts.stale[s] = struct{}{}; ts.running {
		return
	}
	ts.running = true
	go func() {
		for stale := ts.takeStale(); len(stale) > 0; stale = ts.takeStale() {
			for s := range stale {
				ts.mu.Lock()
				for t := range ts.byZone[s] {
					a.refresh(t)
				}
				ts.mu.Unlock()
			}
		}
	}()
}

func (ts *topics) takeStale() (stale map[*served]struct{}) {
	ts.marking.Lock()
	defer ts.marking.Unlock()
	stale, ts.stale = ts.stale, nil
	ts.running = len(stale) > 0
	return stale
}

// refresh tells a topic's subscribers what has changed, or why they can be served no longer.
func (a *Authority) refresh(t *topic) (refusal wire.RCode) {
	ts, c, name := &a.topics, a.catalog.Load(), t.name.Name()
	s, match, refusal := c.locate(name, t.ds)
	if refusal != wire.RCodeNoError && (a.reloading.Load() || a.catalog.Load() != c) {
		return refusal // a parent's cut can be in force before its child is. The reload refreshes all when it is done.
	}
	if ts.file(t, s); refusal != wire.RCodeNoError {
		for sub := range t.subscribers {
			sub.End(refusal)
		}
		return refusal
	}
	if match != t.told && len(t.subscribers) > 0 {
		dnsserver.Tell(maps.Keys(t.subscribers), difference(recordsOf(name, t.told), recordsOf(name, match)))
	}
	t.told = match // even if it is equal, so that the old version can be freed
	return wire.RCodeNoError
}

// file puts a topic under a zone, or under none.
func (ts *topics) file(t *topic, s *served) {
	if t.zone == s {
		return
	}
	if delete(ts.byZone[t.zone], t); len(ts.byZone[t.zone]) == 0 {
		delete(ts.byZone, t.zone)
	}
	if t.zone = s; s == nil {
		delete(ts.byKey, t.topicKey)
		return
	}
	if ts.byKey == nil {
		ts.byKey, ts.byZone = map[topicKey]*topic{}, map[*served]map[*topic]struct{}{}
	}
	if ts.byZone[s] == nil {
		ts.byZone[s] = map[*topic]struct{}{}
	}
	ts.byKey[t.topicKey], ts.byZone[s][t] = t, struct{}{}
}

// locate finds where a name's records come from, or the reason why they cannot be had here.
func (c *catalog) locate(name wire.Name, ds bool) (*served, zone.Match, wire.RCode) {
	kind := wire.TypeANY
	if ds {
		kind = wire.TypeDS
	}
	s := c.zoneFor(name, kind)
	if s == nil {
		return nil, zone.Match{}, wire.RCodeNotAuth
	}
	z := s.data.Load()
	if z == nil {
		return nil, zone.Match{}, wire.RCodeServFail
	}
	switch match := z.Find(name); {
	case match.Outcome == zone.Missing:
		return s, zone.Match{}, wire.RCodeNoError
	case match.Outcome == zone.Delegated && (!ds || !name.Equal(match.Node.Name())):
		return nil, zone.Match{}, wire.RCodeNotAuth
	default:
		return s, match, wire.RCodeNoError
	}
}

// recordsOf returns the records that queries for a name would get, of all types.
func recordsOf(name wire.Name, match zone.Match) (records []wire.Record) {
	if match.Outcome == zone.Redirected { // RFC 6672 §3.1
		dname := match.Node.Set(wire.TypeDNAME).First(name)
		target := wire.Data(name.AppendWire(nil)[:name.Size()-match.Node.Name().Size()]) + dname.Data
		if len(target) > wire.MaxName {
			return nil
		}
		return []wire.Record{{Name: name, Type: wire.TypeCNAME, Class: wire.ClassIN, TTL: dname.TTL, Data: target}}
	}
	if match.Outcome == zone.Exact {
		name = match.Node.Name()
	}
	for set := range match.Node.Sets() {
		records = slices.AppendSeq(records, set.Records(name))
	}
	return records
}

// difference returns the changes that turn some records of one name into others, removals first.
// It never removes a set at once, as RFC 8765 §6.3.1 suggests, since Apple's client overlooks that.
func difference(old, current []wire.Record) (changes []dso.Change) {
	type member struct {
		kind wire.Type
		data wire.Data
	}
	ttls := make(map[member]uint32, len(old))
	for _, r := range old {
		ttls[member{r.Type, r.Data}] = r.TTL
	}
	var added []dso.Change
	for _, r := range current {
		if ttl, had := ttls[member{r.Type, r.Data}]; !had || ttl != r.TTL {
			added = append(added, dso.Change{Op: dso.Add, Record: r})
		}
		delete(ttls, member{r.Type, r.Data})
	}
	for _, r := range old {
		if _, gone := ttls[member{r.Type, r.Data}]; gone {
			changes = append(changes, dso.Change{Op: dso.Remove, Record: r})
		}
	}
	return append(changes, added...)
}
