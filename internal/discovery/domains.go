package discovery

import (
	"cmp"
	"container/list"
	"maps"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// DomainKind says what domains are wanted for (§11).
type DomainKind uint8

// The kinds of domain.
const (
	BrowseDomains DomainKind = iota
	RegistrationDomains
	// automaticDomains are browsed when a program names none.
	automaticDomains
	domainKinds
)

// domainLabels start the names that list each kind. A second one lists the default.
var domainLabels = [domainKinds][]string{{"b", "db"}, {"r", "dr"}, {"lb"}}

const (
	maxDomains = 64
	maxSubnets = 16
)

// DomainNews says that a domain is now listed, or is not. It comes again if Default changes.
type DomainNews struct {
	Name            wire.Name
	Listed, Default bool
}

// domainList gathers one kind of domain from every source, for all who ask.
type domainList struct {
	stack     *Stack
	kind      DomainKind
	sources   map[wire.Key]*relay
	pointers  map[Sighting]DomainNews
	told      []DomainNews
	observers list.List // of *domainWatch
	stale     bool
}

type domainWatch struct {
	list     *domainList
	listed   *list.Element // nil once stopped
	observer func(DomainNews)
	told     []DomainNews
}

// WatchDomains follows the domains other than local. that the configuration and the network recommend.
func (s *Stack) WatchDomains(kind DomainKind, observer func(DomainNews)) Operation {
	l := s.beyond.domains[kind]
	if l == nil {
		l = &domainList{stack: s, kind: kind, sources: map[wire.Key]*relay{}, pointers: map[Sighting]DomainNews{}}
		s.beyond.domains[kind] = l
		l.sync()
	}
	w := &domainWatch{list: l, observer: observer}
	w.listed = l.observers.PushBack(w)
	s.loop.Defer(w.catchUp)
	return w
}

func (w *domainWatch) Stop() {
	if w.listed == nil {
		return
	}
	l := w.list
	l.observers.Remove(w.listed)
	if w.listed = nil; l.observers.Len() == 0 {
		for _, source := range l.sources {
			source.Stop()
		}
		l.stack.beyond.domains[l.kind] = nil
	}
}

func (w *domainWatch) catchUp() {
	before, now := w.told, w.list.told
	w.told = now
	for _, d := range before {
		if w.listed != nil && !slices.ContainsFunc(now, func(other DomainNews) bool { return other.Name == d.Name }) {
			w.observer(DomainNews{Name: d.Name})
		}
	}
	for _, d := range now {
		if w.listed != nil && !slices.Contains(before, d) {
			w.observer(d)
		}
	}
}

func (s *Stack) syncDomains() {
	for _, l := range s.beyond.domains {
		if l != nil {
			l.sync()
		}
	}
}

// parents are where a network lists its domains: under the search domains and
// the reverse names of its subnets, and on the link (§11).
func (l *domainList) parents() []wire.Name {
	parents := slices.DeleteFunc(slices.Clone(l.stack.beyond.resolver.Settings().Search), l.stack.IsMulticast)
	prefixes := l.stack.routablePrefixes()
	for _, prefix := range prefixes[:min(len(prefixes), maxSubnets)] {
		parents = append(parents, wire.ReverseName(prefix.Masked().Addr()))
	}
	// Anyone on the link may suggest a domain, but not add one to every program's browse.
	if l.kind != automaticDomains {
		parents = append(parents, LocalDomain)
	}
	return parents
}

func (l *domainList) sync() {
	unwanted := maps.Clone(l.sources)
	for _, parent := range l.parents() {
		for i, label := range domainLabels[l.kind] {
			name, err := parent.Prepend(label, "_dns-sd", "_udp")
			if delete(unwanted, name.Key()); err != nil || l.sources[name.Key()] != nil {
				continue
			}
			q := Query{Question: wire.Question{Name: name, Type: wire.TypePTR, Class: wire.ClassIN}}
			l.sources[name.Key()] = newRelay(name, func(a Answer) { l.heed(a, i > 0) },
				func(observer func(Answer)) Operation { return l.stack.Watch(q, observer) })
		}
	}
	for key, source := range unwanted {
		source.withdraw()
		delete(l.sources, key)
	}
	l.touch()
}

func (l *domainList) heed(a Answer, isDefault bool) {
	domain, _ := a.Record.Target()
	switch {
	case a.Alias || domain.IsRoot() || l.stack.IsMulticast(domain):
		return
	case a.Kind == Added && len(l.pointers) < 16*maxDomains:
		l.pointers[SightingOf(a)] = DomainNews{domain, true, isDefault}
	case a.Kind == Removed:
		delete(l.pointers, SightingOf(a))
	}
	l.touch()
}

func (l *domainList) touch() {
	if !l.stale {
		l.stale = true
		l.stack.loop.Defer(l.tell)
	}
}

func (l *domainList) tell() {
	found := map[wire.Key]bool{} // whether it is a default
	for _, d := range l.stack.beyond.settings.Domains {
		switch {
		case l.kind == RegistrationDomains && d.Updatable():
			found[d.Name.Key()] = d.RegisterByDefault
		case l.kind == BrowseDomains || l.kind == automaticDomains && d.BrowseByDefault:
			found[d.Name.Key()] = d.BrowseByDefault
		}
	}
	room := len(found) + maxDomains
	for _, d := range slices.SortedFunc(maps.Values(l.pointers), func(a, b DomainNews) int { return cmp.Compare(a.Name.Key(), b.Name.Key()) }) {
		if wasDefault, known := found[d.Name.Key()]; known || len(found) < room {
			found[d.Name.Key()] = wasDefault || d.Default
		}
	}
	l.stale, l.told = false, nil
	for _, key := range slices.Sorted(maps.Keys(found)) {
		l.told = append(l.told, DomainNews{key.Name(), true, found[key]})
	}
	for _, w := range all[*domainWatch](&l.observers) {
		w.catchUp()
	}
}

// automaticWatch is one watch in each automatic browse domain.
type automaticWatch struct {
	domains Operation
	relays  map[wire.Name]*relay
}

// WatchAutomatic keeps a watch in each domain that a browse covers besides
// local. (§11). A domain's failure is no failure of the browse, and is not passed on.
func (s *Stack) WatchAutomatic(in func(domain wire.Name) (Query, func(Answer), error)) Operation {
	w := &automaticWatch{relays: map[wire.Name]*relay{}}
	w.domains = s.WatchDomains(automaticDomains, func(d DomainNews) {
		if !d.Listed {
			w.relays[d.Name].withdraw()
			delete(w.relays, d.Name)
		} else if q, observer, err := in(d.Name); err == nil && w.relays[d.Name] == nil {
			w.relays[d.Name] = newRelay(d.Name, func(a Answer) {
				if a.Kind != Failed {
					observer(a)
				}
			}, func(observer func(Answer)) Operation { return s.Watch(q, observer) })
		}
	})
	return w
}

func (w *automaticWatch) Stop() {
	w.domains.Stop()
	for _, r := range w.relays {
		r.Stop()
	}
}
