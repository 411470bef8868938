package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	// DefaultTimeout bounds a one-shot question whose context has no deadline.
	DefaultTimeout = 5 * time.Second
	// familyGrace is how long one address family is waited for once the other has answered.
	familyGrace = 250 * time.Millisecond
)

// result is the answer to a one-shot question, as it takes shape on the loop.
type result[V any] struct {
	node     *Node
	value    V
	found    bool
	err      error
	grace    schedule.Timer
	finished bool
	done     chan struct{}
}

// offer ends the question at once if value is complete, and otherwise after a short wait for better.
func (r *result[V]) offer(value V, complete bool) {
	if r.finished {
		return
	}
	if !r.found {
		r.node.backend.Loop().After(&r.grace, familyGrace)
	}
	if r.value, r.found = value, true; complete {
		r.finishSoon()
	}
}

// fail does nothing if there is an answer already.
func (r *result[V]) fail(err error) {
	if !r.finished && !r.found {
		r.err = err
		r.finish()
	}
}

// finishSoon lets the rest of the packet in.
func (r *result[V]) finishSoon() { r.node.backend.Loop().Defer(r.finish) }

func (r *result[V]) finish() {
	if !r.finished {
		r.finished = true
		close(r.done)
	}
}

// once asks a one-shot question about subject.
func once[V any](ctx context.Context, n *Node, subject fmt.Stringer, begin func(*result[V]) discovery.Operation) (V, error) {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, DefaultTimeout)
		defer cancel()
	}
	r := &result[V]{node: n, done: make(chan struct{})}
	r.grace.Func = r.finish
	stop, err := n.start(ctx, func() (discovery.Operation, error) { return begin(r), nil })
	if err == nil {
		err = n.wait(ctx, r.done)
		stop()
		n.backend.Loop().Do(func() {
			r.finish()
			n.backend.Loop().Cancel(&r.grace)
		})
	}
	var none V
	switch {
	case errors.Is(err, ErrClosed):
		return none, err
	case r.found:
		return r.value, nil
	case errors.Is(err, context.DeadlineExceeded):
		return none, fmt.Errorf("%v %w: %w", subject, ErrNotFound, silenceError{})
	case errors.Is(r.err, ErrNotFound):
		return none, fmt.Errorf("%v %w", subject, r.err)
	}
	return none, errors.Join(err, r.err)
}

// silenceError is [context.DeadlineExceeded] in plainer words.
type silenceError struct{}

func (silenceError) Error() string { return "no answer came in time" }
func (silenceError) Unwrap() error { return context.DeadlineExceeded }

var errDenied = fmt.Errorf("%w: its owner says that it has no such record", ErrNotFound)

// spellings adds the precomposed form of a name, since either may be what its owner published.
func spellings(name wire.Name) []wire.Name {
	return slices.Compact([]wire.Name{name, discovery.NormaliseName(name)})
}

func oneShot(name wire.Name) discovery.Query {
	return discovery.Query{Question: wire.Question{Name: name, Class: wire.ClassIN}, OneShot: true}
}

// Resolve finds one instance by its name.
func (n *Node) Resolve(ctx context.Context, label string, t discovery.Type) (*discovery.Instance, error) {
	name, err := t.InstanceName(label)
	if err != nil {
		return nil, discovery.Invalidf(`%q is not a service name: %w; a valid one is "Office Printer"`, label, err)
	}
	return once(ctx, n, quoted{label, t}, func(r *result[*discovery.Instance]) discovery.Operation {
		var ops discovery.Operations
		for _, name := range spellings(name) {
			ops = append(ops, discovery.Resolve(n.backend, oneShot(name), func(in *discovery.Instance, err error) {
				switch {
				case errors.Is(err, discovery.ErrDenied):
					r.fail(errDenied)
				case err != nil:
					r.fail(err)
				case in != nil:
					n.endpoints.note(in)
					r.offer(in, in.Settled)
				}
			}))
		}
		return ops
	})
}

type quoted struct {
	label string
	of    discovery.Type
}

func (q quoted) String() string { return fmt.Sprintf("%q of type %v", q.label, q.of) }

// LookupHost finds a host's addresses of the given record types.
func (n *Node) LookupHost(ctx context.Context, host wire.Name, types []wire.Type) ([]netip.Addr, error) {
	return n.lookUpHost(ctx, host, false, types)
}

func (n *Node) lookUpHost(ctx context.Context, host wire.Name, relative bool, types []wire.Type) ([]netip.Addr, error) {
	return once(ctx, n, host, func(r *result[[]netip.Addr]) discovery.Operation {
		var ops discovery.Operations
		for _, name := range spellings(host) {
			var w *discovery.AddressWatch
			q := oneShot(name)
			q.Relative = relative
			w = discovery.WatchAddresses(n.backend, q, types, func() {
				if addresses := w.Addresses(); len(addresses) > 0 {
					r.offer(addresses, w.Settled())
				} else if w.Settled() {
					r.fail(cmp.Or(w.Err(), errDenied))
				}
			})
			ops = append(ops, w)
		}
		return ops
	})
}

func (n *Node) lookUpAddr(ctx context.Context, addr netip.Addr, onLink bool) ([]wire.Name, error) {
	if !addr.IsValid() {
		return nil, discovery.Invalidf("the address is not set")
	}
	q := oneShot(wire.ReverseName(addr))
	q.Type, q.ForceMulticast = wire.TypePTR, onLink
	return once(ctx, n, addr, func(r *result[[]wire.Name]) discovery.Operation {
		return n.backend.Watch(q, func(a discovery.Answer) {
			name, _ := a.Record.Target()
			switch {
			case a.Kind == discovery.Failed || a.Kind == discovery.Denied:
				r.fail(cmp.Or(a.Err, errDenied))
			case a.Kind == discovery.Added && !a.Alias && !slices.ContainsFunc(r.value, name.Equal):
				r.offer(append(r.value, name), true)
			}
		})
	})
}
