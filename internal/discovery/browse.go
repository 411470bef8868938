package discovery

import (
	"errors"
	"slices"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// danglingPatience is how long a PTR record may lead nowhere before it is reconfirmed. RFC 6762 §10.4.
const danglingPatience = 5 * time.Second

// BrowseObserver hears of instances by their key. An instance is nil when it
// has gone, and may be reported again unchanged.
type BrowseObserver interface {
	Instance(key wire.Key, in *Instance)
	Fail(error)
}

// browser lists and resolves the instances of some types (§4).
type browser struct {
	backend    Backend
	scope      int
	observer   BrowseObserver
	operations Operations
	found      map[wire.Key]*found
	// listed holds the types that came from the domain's own list.
	listed map[wire.Key]*listedType
}

// found is an instance that some PTR record names.
type found struct {
	name   wire.Name
	trails []*trail
}

// trail is an instance on one interface, where it is resolved on its own.
type trail struct {
	iface    int
	pointers []wire.Record
	resolver Operation
	instance *Instance
	dangling schedule.Timer
}

// listedType is browsed for as long as the domain lists it or it has instances.
type listedType struct {
	operation Operation
	uses      int
}

// Browse follows the instances of types, or of every type in local. if there are none.
// A type with only a domain stands for every type there.
func Browse(b Backend, types []Type, scope int, observer BrowseObserver) (Operation, error) {
	br := &browser{backend: b, scope: scope, observer: observer, found: map[wire.Key]*found{}, listed: map[wire.Key]*listedType{}}
	if len(types) == 0 {
		types = []Type{{Domain: LocalDomain}}
	}
	for _, t := range types {
		if name, err := TypeListName(t.Domain); err == nil && t.Service.IsRoot() {
			br.operations = append(br.operations, br.watchPointers(name, func(a Answer) { br.heedType(t.Domain, a) }))
			continue
		}
		names, err := t.BrowseNames()
		if err != nil {
			br.Stop()
			return nil, Invalidf("%w", err)
		}
		for _, name := range names {
			br.operations = append(br.operations, br.watchPointers(name, func(a Answer) { br.heedInstance(t, a) }))
		}
	}
	return br, nil
}

func (br *browser) Stop() {
	br.operations.Stop()
	for _, t := range br.listed {
		t.operation.Stop()
	}
	for _, f := range br.found {
		for _, t := range f.trails {
			br.stopTrail(t)
		}
	}
	clear(br.found)
}

func (br *browser) watchPointers(name wire.Name, heed func(Answer)) Operation {
	q := Query{Question: wire.Question{Name: name, Type: wire.TypePTR, Class: wire.ClassIN}, Interface: br.scope, LongLived: true}
	return br.backend.Watch(q, func(a Answer) {
		if a.Kind == Failed {
			br.observer.Fail(a.Err)
		} else if a.Kind != Denied && !a.Alias {
			heed(a)
		}
	})
}

func (br *browser) heedType(domain wire.Name, a Answer) {
	name, _ := a.Record.Target()
	t, ok := TypeOf(name)
	if !ok || !t.Domain.Equal(domain) {
		return
	}
	key := name.Key()
	if br.listed[key] == nil && a.Kind == Added {
		br.listed[key] = &listedType{operation: br.watchPointers(name, func(a Answer) {
			br.heedInstance(t, a)
			br.countUse(key, a.Kind)
		})}
	}
	br.countUse(key, a.Kind)
}

func (br *browser) countUse(key wire.Key, kind AnswerKind) {
	switch t := br.listed[key]; {
	case t == nil:
	case kind == Added:
		t.uses++
	case t.uses > 1:
		t.uses--
	default:
		t.operation.Stop()
		delete(br.listed, key)
	}
}

func (br *browser) heedInstance(t Type, a Answer) {
	name, ok := t.InstanceOf(a.Record)
	if !ok {
		return
	}
	key := name.Key()
	if br.found[key] == nil {
		br.found[key] = &found{name: name}
	}
	f := br.found[key]
	i := slices.IndexFunc(f.trails, func(t *trail) bool { return t.iface == a.Interface })
	switch {
	case a.Kind == Added && i < 0:
		f.trails = append(f.trails, br.startTrail(key, f, a))
	case a.Kind == Added:
		f.trails[i].pointers = append(f.trails[i].pointers, a.Record)
	case i >= 0 && f.trails[i].dropPointer(a.Record):
		br.stopTrail(f.trails[i])
		f.trails = slices.Delete(f.trails, i, i+1)
		br.observer.Instance(key, f.merge())
	}
	if len(f.trails) == 0 {
		delete(br.found, key)
	}
}

func (br *browser) startTrail(key wire.Key, f *found, a Answer) *trail {
	t, l := &trail{iface: a.Interface, pointers: []wire.Record{a.Record}}, br.backend.Loop()
	t.dangling.Func = func() {
		for _, pointer := range t.pointers {
			br.backend.Reconfirm(t.iface, pointer)
		}
	}
	l.After(&t.dangling, danglingPatience)
	q := Query{Question: wire.Question{Name: f.name}, Interface: t.iface, LongLived: true}
	t.resolver = Resolve(br.backend, q, func(in *Instance, err error) {
		if err != nil {
			if !errors.Is(err, ErrUnanswered) { // one instance's servers do not end the browse
				br.observer.Fail(err)
			}
			return
		}
		if t.instance = in; in == nil {
			l.After(&t.dangling, danglingPatience)
		} else {
			l.Cancel(&t.dangling)
		}
		br.observer.Instance(key, f.merge())
	})
	return t
}

func (br *browser) stopTrail(t *trail) {
	t.resolver.Stop()
	br.backend.Loop().Cancel(&t.dangling)
}

// dropPointer reports whether that was the last.
func (t *trail) dropPointer(pointer wire.Record) bool {
	if i := slices.IndexFunc(t.pointers, pointer.Same); i >= 0 {
		t.pointers = slices.Delete(t.pointers, i, i+1)
	}
	return len(t.pointers) == 0
}

// merge makes one instance of what each interface has. Where they disagree on
// the host, the interface that heard of the instance first is believed.
func (f *found) merge() *Instance {
	var merged *Instance
	for _, t := range f.trails {
		switch in := t.instance; {
		case in == nil:
		case merged == nil:
			merged = in
		case merged.SRV.Target.Equal(in.SRV.Target):
			both := *merged
			both.Addresses = SortAddresses(slices.Concat(both.Addresses, in.Addresses))
			both.Interfaces = slices.Compact(slices.Sorted(slices.Values(slices.Concat(both.Interfaces, in.Interfaces))))
			merged = &both
		}
	}
	return merged
}
