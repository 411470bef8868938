package doctor

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/node"
	"github.com/hail/hail/internal/wire"
)

const (
	// linger is how long further answers are waited for after the first. It takes in a second query (§5.2, §6).
	linger     = 1400 * time.Millisecond
	maxAnswers = 10_000
	maxTypes   = 256
)

// follower takes the steps from a name to a connection as a program would, through a node.
type follower struct {
	node     *node.Node
	patience time.Duration
}

// answers are what came of a question. The error is nil for mere silence.
type answers struct {
	records []node.Record
	err     error
}

// ask returns once enough, which may be nil, says so of the newest record. Otherwise it lingers after the first, or runs out of patience.
func (f follower) ask(ctx context.Context, name wire.Name, kind wire.Type, enough func(node.Record) bool) (got answers) {
	ctx, cancel := context.WithTimeout(ctx, f.patience)
	defer cancel()
	q := discovery.Query{Question: wire.Question{Name: name, Type: kind, Class: wire.ClassIN}, OneShot: true}
	for event, err := range f.node.Query(ctx, q) {
		switch {
		case err != nil:
			if ctx.Err() == nil && !errors.Is(err, context.DeadlineExceeded) {
				got.err = err
			}
			return got
		case event.Change == node.Removed:
			got.records = slices.DeleteFunc(got.records, func(r node.Record) bool { return r.Interface == event.Value.Interface && r.Same(event.Value.Record) })
			continue
		case enough == nil && len(got.records) == 0:
			time.AfterFunc(linger, cancel)
		}
		if got.records = append(got.records, *event.Value); len(got.records) == maxAnswers || enough != nil && enough(*event.Value) {
			break
		}
	}
	return got
}

func anyAnswer(node.Record) bool { return true }

// instances lists those of a type, sorted. With a subject, it stops as soon as that is among them.
func (f follower) instances(ctx context.Context, t discovery.Type, wanted *Subject) ([]wire.Name, error) {
	var enough func(node.Record) bool
	if wanted != nil {
		enough = func(r node.Record) bool {
			name, ok := t.InstanceOf(r.Record)
			return ok && wanted.names(name)
		}
	}
	lists, _ := t.BrowseNames() // the type has been checked, or came from a name
	var names []wire.Name
	var err error
	for _, got := range each(lists, func(list wire.Name) answers { return f.ask(ctx, list, wire.TypePTR, enough) }) {
		err = cmp.Or(err, got.err)
		for _, r := range got.records {
			if name, ok := t.InstanceOf(r.Record); ok {
				names = append(names, name)
			}
		}
	}
	return sorted(names), err
}

// types lists those on the link (RFC 6763 §9).
func (f follower) types(ctx context.Context) []discovery.Type {
	list, _ := discovery.TypeListName(discovery.LocalDomain)
	var names []wire.Name
	for _, r := range f.ask(ctx, list, wire.TypePTR, nil).records {
		name, _ := r.Target()
		names = append(names, name)
	}
	var types []discovery.Type
	for _, name := range sorted(names) {
		if t, ok := discovery.TypeOf(name); ok && t.Domain.Equal(discovery.LocalDomain) && len(types) < maxTypes {
			types = append(types, t)
		}
	}
	return types
}

// everyInstance lists those of every type on the link.
func (f follower) everyInstance(ctx context.Context) []wire.Name {
	return slices.Concat(each(f.types(ctx), func(t discovery.Type) []wire.Name {
		names, _ := f.instances(ctx, t, nil) // the other types may still have what is wanted
		return names
	})...)
}

// addresses asks for both IP versions, and lingers for the second once the first has answered.
func (f follower) addresses(ctx context.Context, host wire.Name) ([]netip.Addr, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var addresses []netip.Addr
	var err error
	lingering := func(node.Record) bool {
		time.AfterFunc(linger, cancel)
		return false
	}
	for _, got := range each(discovery.AddressTypes, func(kind wire.Type) answers { return f.ask(ctx, host, kind, lingering) }) {
		err = cmp.Or(err, got.err)
		for _, r := range got.records {
			if addr, ok := r.Addr(); ok && addr.Is6() && addr.IsLinkLocalUnicast() {
				addresses = append(addresses, addr.WithZone(r.Interface))
			} else if ok {
				addresses = append(addresses, addr)
			}
		}
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return slices.Compact(addresses), err
}

func sorted(names []wire.Name) []wire.Name {
	slices.SortFunc(names, func(a, b wire.Name) int { return cmp.Compare(a.Key().Name().String(), b.Key().Name().String()) })
	return slices.CompactFunc(names, wire.Name.Equal)
}

// each calls f on all the items at once.
func each[T, R any](items []T, f func(T) R) []R {
	results := make([]R, len(items))
	var wg sync.WaitGroup
	for i, item := range items {
		wg.Go(func() { results[i] = f(item) })
	}
	wg.Wait()
	return results
}
