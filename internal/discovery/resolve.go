package discovery

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

const (
	// An instance is reported without its TXT record or its addresses if they take longer than this.
	txtPatience     = time.Second
	addressPatience = 2 * time.Second
	// familyPatience lets a host's second address family into the first report, if it is close behind.
	familyPatience = 50 * time.Millisecond
	// maxVersions bounds the SRV or TXT records kept for one instance.
	maxVersions = 64
)

// AddressTypes are the types that hold a host's addresses.
var AddressTypes = []wire.Type{wire.TypeA, wire.TypeAAAA}

// Instance is a resolved service.
type Instance struct {
	// Name is the full name, spelt as it was found.
	Name       wire.Name
	SRV        wire.SRV
	TXT        wire.Data
	Addresses  []netip.Addr
	Interfaces []string
	// Settled is set once both address families have answered or been denied.
	Settled bool
}

// Label is the instance's own name, unescaped.
func (in *Instance) Label() string {
	label, _ := in.Name.Cut()
	return label
}

// Type is the instance's type and domain, in lower case.
func (in *Instance) Type() Type {
	t, _ := TypeOf(in.Name.Parent().Key().Name())
	return t
}

// Equal reports whether two states of an instance would look the same to a user.
func (in *Instance) Equal(other *Instance) bool {
	return in.Name == other.Name && in.SRV == other.SRV && in.TXT == other.TXT &&
		slices.Equal(in.Addresses, other.Addresses) && slices.Equal(in.Interfaces, other.Interfaces)
}

// resolver follows one instance from its SRV and TXT records to its addresses (§5).
// They may come in any order and any packet, and whatever is missing is asked for.
type resolver struct {
	backend  Backend
	query    Query
	observer func(*Instance, error)

	operations Operations
	srvs, txts []Answer
	txtDenied  bool
	hadTXT     bool
	target     wire.Name
	addresses  *AddressWatch

	// When each was found to be missing, or Never.
	txtMissing, addressesMissing, familyMissing schedule.Instant
	patience                                    schedule.Timer
	stale, stopped, reported                    bool
}

// Resolve reports an instance each time that it may have changed, and nil when
// it has gone. It uses q's name and options.
func Resolve(b Backend, q Query, observer func(*Instance, error)) Operation {
	r := &resolver{backend: b, query: q, observer: observer, txtMissing: schedule.Never}
	r.patience.Func = r.touch
	q.Class = wire.ClassIN
	for _, q.Type = range [...]wire.Type{wire.TypeSRV, wire.TypeTXT} {
		r.operations = append(r.operations, b.Watch(q, r.heed))
	}
	return r
}

func (r *resolver) Stop() {
	r.stopped = true
	r.operations.Stop()
	r.forgetTarget()
}

func (r *resolver) forgetTarget() {
	if r.addresses != nil {
		r.addresses.Stop()
	}
	r.addresses, r.addressesMissing, r.familyMissing = nil, schedule.Never, schedule.Never
	r.backend.Loop().Cancel(&r.patience)
}

func (r *resolver) heed(a Answer) {
	switch {
	case a.Kind == Failed:
		r.observer(nil, a.Err)
		return
	case a.Kind == Denied && a.Record.Type == wire.TypeSRV && r.query.OneShot:
		r.observer(nil, ErrDenied)
		return
	case a.Record.Type == wire.TypeSRV:
		r.srvs = Track(r.srvs, a, maxVersions)
	case a.Record.Type == wire.TypeTXT:
		// A TXT record that goes is most likely going with its instance, which should not first be reported as changed.
		r.hadTXT = r.hadTXT || a.Kind == Added
		r.txts, r.txtDenied = Track(r.txts, a, maxVersions), a.Kind == Denied && !r.hadTXT
	}
	r.touch()
}

// touch puts off the work until the rest of the packet has been heard.
func (r *resolver) touch() {
	if !r.stale {
		r.stale = true
		r.backend.Loop().Defer(r.assemble)
	}
}

func (r *resolver) assemble() {
	if r.stale = false; r.stopped {
		return
	}
	srv, ok := ChooseSRV(r.srvs)
	if placeholder := srv.Port == 0 && len(r.txts) == 0; !ok || placeholder { // §8
		r.forgetTarget()
		if r.txtMissing = schedule.Never; r.reported {
			r.reported = false
			r.observer(nil, nil)
		}
		return
	}
	if r.addresses == nil || !r.target.Equal(srv.Target) {
		r.forgetTarget()
		q, backend := r.query, r.backend
		if q.Name = srv.Target; r.srvs[0].Interface != AllInterfaces && !IsLinkLocal(q.Name) {
			backend = linkAndUnicast{backend}
		}
		r.target, r.addresses = srv.Target, WatchAddresses(backend, q, AddressTypes, r.touch)
	}
	if err := r.addresses.Err(); err != nil && !errors.Is(err, ErrUnanswered) {
		r.observer(nil, err)
		return
	}

	in := &Instance{Name: r.query.Name, SRV: srv, TXT: wire.EmptyTXT, Addresses: r.addresses.Addresses(), Settled: r.addresses.Settled()}
	if len(r.txts) > 0 {
		in.TXT = r.txts[len(r.txts)-1].Record.Data
	}
	for _, a := range r.srvs {
		if name := r.backend.InterfaceName(a.Interface); name != "" && !slices.Contains(in.Interfaces, name) {
			in.Interfaces = append(in.Interfaces, name)
		}
	}
	slices.Sort(in.Interfaces)

	l := r.backend.Loop()
	wait := max(
		remainingPatience(&r.txtMissing, len(r.txts) == 0 && !r.txtDenied, txtPatience, l.Now()),
		remainingPatience(&r.addressesMissing, len(in.Addresses) == 0, addressPatience, l.Now()),
		remainingPatience(&r.familyMissing, len(in.Addresses) > 0 && !in.Settled, familyPatience, l.Now()))
	if wait > 0 {
		l.After(&r.patience, wait)
		return
	}
	l.Cancel(&r.patience)
	r.reported = true
	r.observer(in, nil)
}

// remainingPatience notes since when something has been missing, and returns how much longer to wait for it.
func remainingPatience(since *schedule.Instant, missing bool, patience time.Duration, now schedule.Instant) time.Duration {
	if !missing {
		*since = schedule.Never
		return 0
	}
	*since = min(*since, now)
	return since.Add(patience).Sub(now)
}

// ChooseSRV goes by priority and weight (§5). Between equals it takes the
// newest, since the others are most likely about to be flushed.
func ChooseSRV(answers []Answer) (best wire.SRV, found bool) {
	for _, a := range answers {
		srv, ok := a.Record.SRV()
		if !ok || srv.Target.IsRoot() { // "decidedly not available", RFC 2782
			continue
		}
		if !found || wire.CompareSRV(srv, best) <= 0 {
			best, found = srv, true
		}
	}
	return best, found
}
