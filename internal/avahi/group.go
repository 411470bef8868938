package avahi

import (
	"cmp"
	"errors"
	"slices"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// maxClaims bounds the unique entries of one name, with all of which a new one is compared.
const maxClaims = 256

// GroupState is where a group stands.
type GroupState int32

// The states of a group. In the last two it is empty again, which clients rely on to fill it anew.
const (
	Uncommitted GroupState = iota
	Registering
	Established
	Collided
	Failed
)

// Group is services and records that stand or fall together. They are never renamed.
type Group struct {
	session *Session
	observe func(GroupState, error)
	owner   discovery.Owner
	state   GroupState
	entries []*entry
	// services finds an entry to update or to add a subtype to.
	services map[serviceKey]*entry
	// probing counts the entries that have yet to be established.
	probing int
}

// entry is a service if it has one, and otherwise a record.
type entry struct {
	group   *Group
	place   Place
	service *discovery.Service
	// record is the service's SRV record, as it was when the entry was made.
	record       discovery.Record
	registration discovery.Registration
	established  bool
}

type serviceKey struct {
	Place
	name wire.Key
}

// NewGroup returns an empty group. The observer hears of each change of state, even inside a call.
func (s *Session) NewGroup(observe func(GroupState, error)) *Group {
	return &Group{session: s, observe: observe, owner: s.stack.NewOwner(), services: map[serviceKey]*entry{}}
}

// State returns where the group stands.
func (g *Group) State() GroupState { return g.state }

// Len is the number of entries. An address with its reverse record is two.
func (g *Group) Len() int { return len(g.entries) }

func (g *Group) committed() bool { return g.state == Registering || g.state == Established }

// Commit publishes the entries.
func (g *Group) Commit() error {
	switch {
	case g.committed():
		return ErrBadState
	case len(g.entries) == 0:
		return ErrIsEmpty
	}
	g.probing = len(g.entries)
	for _, e := range g.entries {
		if err := e.start(); err != nil {
			g.withdraw()
			return err
		}
	}
	g.setState(Registering, nil)
	return nil
}

// Reset withdraws the entries and forgets them.
func (g *Group) Reset() {
	g.Stop()
	g.setState(Uncommitted, nil)
}

// Stop is Reset for a group that is no longer wanted. It reports nothing.
func (g *Group) Stop() {
	g.withdraw()
	claims := g.session.claims
	for _, e := range g.entries {
		key := e.record.Name.Key()
		if claims[key] = slices.DeleteFunc(claims[key], func(other *entry) bool { return other.group == g }); len(claims[key]) == 0 {
			delete(claims, key)
		}
	}
	g.entries = nil
	clear(g.services)
}

func (g *Group) withdraw() {
	for _, e := range g.entries {
		if e.registration != nil {
			e.registration.Stop()
		}
		e.registration, e.established = nil, false
	}
}

func (g *Group) setState(state GroupState, err error) {
	if state != g.state {
		g.state = state
		g.observe(state, err)
	}
}

func (g *Group) fail(err error) {
	if g.Stop(); errors.Is(err, discovery.ErrConflict) {
		g.setState(Collided, err)
	} else {
		g.setState(Failed, err)
	}
}

// add takes all of the entries or none.
func (g *Group) add(entries ...*entry) error {
	if g.committed() {
		return ErrBadState
	}
	for _, e := range entries {
		if len(wire.Lookup(g.session.claims, e.record.Name)) >= maxClaims {
			return ErrTooManyEntries.with("%d unique entries named %v", maxClaims, e.record.Name)
		}
		if e.group = g; e.collides() {
			return ErrCollision.with("%v is published on this host already", e.record.Name)
		}
	}
	for _, e := range entries {
		g.entries = append(g.entries, e)
		key := e.record.Name.Key()
		if e.record.CacheFlush {
			g.session.claims[key] = append(g.session.claims[key], e)
		}
		if e.service != nil {
			g.services[serviceKey{e.place, key}] = e
		}
	}
	return nil
}

// collides finds a clash on this host as the entry is added, which is when
// Avahi's clients expect to hear of it. Equal records never clash.
func (e *entry) collides() bool {
	if !e.record.CacheFlush {
		return false
	}
	s, known := e.group.session, false
	for _, other := range wire.Lookup(s.claims, e.record.Name) {
		if other.record.Type != e.record.Type {
			continue
		}
		known = true
		apart := e.place.Interface > 0 && other.place.Interface > 0 && e.place.Interface != other.place.Interface
		if !apart && !e.agreesWith(other) {
			return true
		}
	}
	// What another door has published may be on other interfaces, which only the probe will show.
	if known || e.place.Interface > 0 {
		return false
	}
	held := s.stack.Published(e.record.Name, e.record.Type)
	return len(held) > 0 && held[0].CacheFlush && !slices.ContainsFunc(held, e.record.Same)
}

func (e *entry) agreesWith(other *entry) bool {
	if e.service != nil && other.service != nil {
		return e.service.Port == other.service.Port && e.service.Host.Equal(other.service.Host) && e.service.TXT == other.service.TXT
	}
	multiple := e.group.session.multiple
	return e.record.Same(other.record.Record) || e.record.Owner == multiple && other.record.Owner == multiple
}

func (e *entry) start() (err error) {
	if stack := e.group.session.stack; e.service != nil {
		e.registration, err = stack.Register(*e.service, e.heed)
	} else {
		e.registration, err = stack.Publish(e.record, e.heed)
	}
	return err
}

func (e *entry) heed(status discovery.Status) {
	switch g := e.group; {
	case status.State == discovery.Ended:
		g.fail(status.Err)
	case status.State == discovery.Established && !e.established:
		e.established = true
		if g.probing--; g.probing == 0 {
			g.setState(Established, nil)
		}
	}
}

// setData changes a record's data or a service's TXT data in place. RFC 6762 §8.4.
func (e *entry) setData(data wire.Data, ttl uint32) error {
	if e.registration != nil {
		if err := e.registration.Update(data, ttl); err != nil {
			return err
		}
	}
	if e.service != nil {
		e.service.TXT = data
	} else {
		e.record.Data, e.record.TTL = data, cmp.Or(ttl, e.record.TTL)
	}
	return nil
}

// replace makes a service's entry that of another with the same name.
func (e *entry) replace(next *entry) error {
	if e.record.Same(next.record.Record) {
		return e.setData(next.service.TXT, 0)
	}
	next.service.Type.Subtypes = e.service.Type.Subtypes
	if e.service, e.record = next.service, next.record; e.registration == nil {
		return nil
	}
	e.registration.Stop()
	err := e.start()
	if err != nil {
		e.group.fail(err)
	}
	return err
}
