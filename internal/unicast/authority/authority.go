// Package authority answers for zones: queries, transfers, NOTIFY, UPDATE and DNS Push.
// It also keeps secondary zones current. It is a handler for package dnsserver.
package authority

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"

	"github.com/hail/hail/internal/unicast/dnsserver"
	"github.com/hail/hail/internal/unicast/store"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// Counters count what an authority has turned away.
type Counters struct {
	Prohibited, OverTransfers, OverRecords, StorageFailures dnsserver.Counter
}

// Authority serves a set of zones.
type Authority struct {
	Counters Counters
	// Dial reaches a peer over "udp" or "tcp". It may be replaced before Start.
	Dial func(ctx context.Context, network string, peer Peer) (net.Conn, error)

	log       *slog.Logger
	state     *store.Dir // nil if nothing is stored
	catalog   atomic.Pointer[catalog]
	transfers atomic.Int64
	reloading atomic.Bool
	topics    topics

	configuring sync.Mutex
	started     bool
}

// catalog is the zones and settings in force. It never changes.
type catalog struct {
	Config
	zones map[wire.Key]*served
}

// New returns an authority with no zones. Without a state directory it takes
// no updates, and keeps secondary zones only in memory.
func New(state *store.Dir, log *slog.Logger) *Authority {
	a := &Authority{Dial: dial, log: log, state: state}
	a.catalog.Store(&catalog{Config: DefaultConfig()})
	return a
}

// Start lets the authority speak to its peers. Call it once its server is listening.
func (a *Authority) Start() {
	a.configuring.Lock()
	defer a.configuring.Unlock()
	a.started = true
	for _, s := range a.catalog.Load().zones {
		s.start()
	}
}

// Close stops all work in the background.
func (a *Authority) Close() {
	a.configuring.Lock()
	defer a.configuring.Unlock()
	for _, s := range a.catalog.Load().zones {
		s.retire()
	}
}

// ServeDNS answers one request.
func (a *Authority) ServeDNS(x *dnsserver.Exchange) {
	c, q := a.catalog.Load(), x.Question()
	opcode := x.Request.Flags.Opcode()
	x.Flags &^= wire.FlagCD // RFC 4035 §3.1.6
	if opcode == wire.OpcodeQuery && q.Type != wire.TypeAXFR && q.Type != wire.TypeIXFR {
		c.query(x)
		return
	}

	// All other requests name a zone.
	s := wire.Lookup(c.zones, q.Name)
	switch {
	case opcode != wire.OpcodeQuery && q.Type != wire.TypeSOA: // RFC 1996 §3.7, RFC 2136 §3.1.1
		x.Fail(wire.RCodeFormErr)
	case s == nil || q.Class != wire.ClassIN: // RFC 2136 §3.1.1, RFC 5936 §2.2.1
		x.FailBecause(wire.RCodeNotAuth, dnsserver.NotAuthoritative)
	case opcode == wire.OpcodeNotify:
		s.notified(x)
	case opcode == wire.OpcodeUpdate:
		s.update(x)
	default:
		s.transfer(x)
	}
}

// nearest returns the zone that a name lies in, or nil. RFC 1034 §4.3.2, step 2.
func (c *catalog) nearest(name wire.Name) *served {
	for ; ; name = name.Parent() {
		if s := wire.Lookup(c.zones, name); s != nil {
			return s
		}
		// A root zone does not speak for local., which belongs to multicast. RFC 6762 §22.1.
		if name.IsRoot() || name.Equal(zonefile.Local) {
			return nil
		}
	}
}

// zoneFor is nearest, except that DS records lie on the parent's side of a cut. RFC 4035 §3.1.4.1.
func (c *catalog) zoneFor(name wire.Name, t wire.Type) *served {
	s := c.nearest(name)
	if t != wire.TypeDS || s == nil || name.IsRoot() || !name.Equal(s.origin) {
		return s
	}
	if parent := c.nearest(name.Parent()); parent != nil {
		if z := parent.data.Load(); z != nil && z.Find(name).Node.Name().Equal(name) {
			return parent
		}
	}
	return s
}
