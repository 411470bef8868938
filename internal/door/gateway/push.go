package gateway

import (
	"net/netip"
	"reflect"
	"sync"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/offlink"
	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/wire"
)

// subscribers holds what each subscription was started with.
type subscribers struct {
	mu    sync.Mutex
	plans map[*dnsserver.Subscription]plan
}

// plan is all that the settings decide about a subscription.
type plan struct {
	refusal wire.RCode
	// fixed are the records of a name that the link is not asked about. If it is asked, query has an interface.
	fixed []wire.Record
	query offlink.Query
	// zone has only what it takes to rename.
	zone zone
}

func (g *Gateway) plan(client netip.Addr, q wire.Question) plan {
	s := g.settings.Load()
	z := g.zoneOf(s, q.Name)
	switch {
	case !z.admits(client) && !g.trusts(s, client, time.Now()):
		return plan{refusal: wire.RCodeRefused}
	case z == nil || z.link == nil || q.Class != wire.ClassIN && q.Class != wire.ClassANY:
		return plan{refusal: wire.RCodeNotAuth}
	}
	fixed, isOurs := g.administrative(s, z, q.Name)
	query, onLink := z.query(s, client, q.Name, q.Type)
	if isOurs || !onLink || isStructural(q.Type) {
		return plan{fixed: fixed}
	}
	query.Patience = 0
	return plan{query: query, zone: zone{apex: z.apex, link: &Link{Domain: z.link.Domain, HostDomain: z.link.HostDomain}}}
}

// Subscribe implements [dnsserver.Source]. TTLs are left as the link has them (§5.5.1, §5.6).
func (g *Gateway) Subscribe(sub *dnsserver.Subscription) (stop func(), refusal wire.RCode) {
	g.subscribers.mu.Lock() // a reload must see either this plan, or none that is older than itself
	defer g.subscribers.mu.Unlock()
	p, unfollow := g.plan(sub.Client.Addr(), sub.Question), func() {}
	if p.refusal == wire.RCodeRefused {
		g.noteRefusal(sub.Client.Addr(), time.Now())
	}
	if p.refusal != wire.RCodeNoError {
		return nil, p.refusal
	}
	for _, record := range p.fixed {
		sub.Add(record)
	}
	if p.query.Interface != "" {
		var err error
		unfollow, err = g.finder.Follow(p.query, func(r wire.Record, present bool) {
			if r, ok := p.zone.export(r, sub.Question.Name); ok && present {
				sub.Add(r)
			} else if ok {
				sub.Remove(r)
			}
		})
		if err != nil {
			g.noteFailure(sub.Client.Addr(), time.Now(), err)
			return nil, wire.RCodeServFail
		}
	}
	if g.subscribers.plans == nil {
		g.subscribers.plans = map[*dnsserver.Subscription]plan{}
	}
	g.subscribers.plans[sub] = p
	return func() {
		unfollow()
		g.subscribers.mu.Lock()
		defer g.subscribers.mu.Unlock()
		delete(g.subscribers.plans, sub)
	}, wire.RCodeNoError
}

// reviewSubscribers ends each subscription that the settings would now start otherwise.
func (g *Gateway) reviewSubscribers() {
	g.subscribers.mu.Lock()
	defer g.subscribers.mu.Unlock()
	for sub, old := range g.subscribers.plans {
		if p := g.plan(sub.Client.Addr(), sub.Question); !reflect.DeepEqual(p, old) {
			sub.End(max(p.refusal, wire.RCodeServFail))
		}
	}
}

// Reconfirm implements [dnsserver.Source].
func (g *Gateway) Reconfirm(client netip.AddrPort, r wire.Record) {
	p := g.plan(client.Addr(), wire.Question{Name: r.Name, Type: r.Type, Class: r.Class})
	if p.query.Interface == "" {
		return
	}
	r.Name = p.query.Name
	r, _ = r.MapNames(func(name wire.Name) (wire.Name, bool) {
		// Where one domain lies within the other, the longer is the name's.
		inner, outer := p.zone.link.HostDomain, p.zone.link.Domain
		if outer.Within(inner) {
			inner, outer = outer, inner
		}
		for _, domain := range [...]wire.Name{inner, outer} {
			if moved, ok := name.Move(domain, discovery.LocalDomain); ok && !domain.IsRoot() {
				return moved, true
			}
		}
		return name, true
	})
	g.finder.Reconfirm(p.query, r)
}
