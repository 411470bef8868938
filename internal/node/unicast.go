package node

import (
	"context"
	"errors"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/portmap"
	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// linkHeadStart is how long the link has a question to itself, where DNS might answer it too.
const linkHeadStart = 500 * time.Millisecond

// linkFirst asks the link, and soon DNS as well. If neither answers, the link's error stands.
func linkFirst[V any](ctx context.Context, onLink, inDNS func(context.Context) (V, error)) (V, error) {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, DefaultTimeout)
		defer cancel()
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var second V
	var secondErr error
	done := make(chan struct{})
	later := time.AfterFunc(linkHeadStart, func() {
		defer close(done)
		if second, secondErr = inDNS(ctx); secondErr == nil {
			cancel()
		}
	})
	first, err := onLink(ctx)
	if later.Stop() { // the link has answered or denied in its own time
		return first, err
	}
	if err == nil {
		cancel()
	}
	if <-done; err != nil && secondErr == nil {
		return second, nil
	}
	return first, err
}

// Host is a name and its addresses.
type Host struct {
	Name      wire.Name
	Addresses []netip.Addr
}

// FindHost is [Node.LookupHost] for a name as people type it. One without a
// final dot goes through the search list, and a single label is first tried in local.
func (n *Node) FindHost(ctx context.Context, text string, types []wire.Type) (Host, error) {
	host, err := discovery.ParseHost(text)
	if err != nil {
		return Host{}, err
	}
	typed, _ := wire.ParseName(text) // as ParseHost has
	ask := func(name wire.Name, relative bool) func(context.Context) (Host, error) {
		return func(ctx context.Context) (Host, error) {
			addresses, err := n.lookUpHost(ctx, name, relative, types)
			return Host{name, addresses}, err
		}
	}
	if typed.Equal(host) {
		return ask(host, !rrtext.IsAbsolute(text))(ctx)
	}
	return linkFirst(ctx, ask(host, false), ask(typed, true))
}

// LookupAddr finds the names of an address, on the link or else in DNS.
func (n *Node) LookupAddr(ctx context.Context, addr netip.Addr) ([]wire.Name, error) {
	ask := func(onLink bool) func(context.Context) ([]wire.Name, error) {
		return func(ctx context.Context) ([]wire.Name, error) { return n.lookUpAddr(ctx, addr, onLink) }
	}
	if !addr.IsValid() || addr.IsLinkLocalUnicast() {
		return ask(true)(ctx)
	}
	return linkFirst(ctx, ask(true), ask(false))
}

// Validated is a whole answer and its DNSSEC verdict.
type Validated struct {
	Records []wire.Record
	Verdict dnssec.Verdict
}

// Validate asks once. Bogus records are withheld.
func (n *Node) Validate(ctx context.Context, name wire.Name, kind wire.Type) (Validated, error) {
	q := oneShot(name)
	q.Type, q.Validate = kind, true
	return once(ctx, n, name, func(r *result[Validated]) discovery.Operation {
		var records []wire.Record
		return n.backend.Watch(q, func(a discovery.Answer) {
			if a.Kind == discovery.Added && !a.Alias && !slices.ContainsFunc(records, a.Record.Same) {
				records = append(records, a.Record)
			}
			switch {
			case a.Kind == discovery.Failed:
				r.fail(a.Err)
			case a.Kind == discovery.Judged && a.Verdict == dnssec.Bogus:
				r.offer(Validated{Verdict: a.Verdict}, true)
			case a.Kind == discovery.Judged && (records != nil || !discovery.IsLinkLocal(a.Record.Name) || a.Record.Name.Equal(name)):
				r.offer(Validated{records, a.Verdict}, true)
			case a.Interface != discovery.AllInterfaces && !a.Alias: // nothing on the link is signed
				r.offer(Validated{records, dnssec.Indeterminate}, true)
			}
		})
	})
}

// MapPort keeps a port mapped, and yields its status as that changes. Its last yield is the error that ended it.
func (n *Node) MapPort(ctx context.Context, request portmap.Request) iter.Seq2[Event[portmap.Status], error] {
	same := func(a, b *portmap.Status) bool { return a.External == b.External && errors.Is(a.Err, b.Err) }
	return follow(ctx, n, same, func(m *mailbox[struct{}, portmap.Status]) (discovery.Operation, error) {
		return n.backend.MapPort(request, func(status portmap.Status) {
			passing := []error{nil, portmap.ErrNoRouter, portmap.ErrRefused, portmap.ErrFailed, portmap.ErrDoubleNAT}
			if slices.ContainsFunc(passing, func(kind error) bool { return errors.Is(status.Err, kind) }) {
				m.set(struct{}{}, &status)
			} else {
				m.Fail(status.Err)
			}
		})
	})
}
