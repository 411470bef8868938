package discovery

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"

	"github.com/hail/hail/internal/wire"
)

// maxAddresses bounds what is kept for one host.
const maxAddresses = 256

// WithZone gives a link-local IPv6 address the zone of the interface that it was heard on.
func WithZone(b Backend, addr netip.Addr, iface int) netip.Addr {
	if !addr.Is6() || !addr.IsLinkLocalUnicast() || iface <= 0 {
		return addr
	}
	return addr.WithZone(cmp.Or(b.InterfaceName(iface), strconv.Itoa(iface)))
}

// AddressWatch follows the addresses of one host.
type AddressWatch struct {
	backend    Backend
	operations Operations
	answers    []Answer
	// open holds the types of which nothing has been heard.
	open []wire.Type
	err  error
}

// WatchAddresses asks for each of types together, and calls changed as each answer comes. It ignores q's type and class.
func WatchAddresses(b Backend, q Query, types []wire.Type, changed func()) *AddressWatch {
	w := &AddressWatch{backend: b, open: slices.Clone(types)}
	for _, kind := range types {
		q.Type, q.Class = kind, wire.ClassIN
		w.operations = append(w.operations, b.Watch(q, func(a Answer) {
			if a.Alias {
				return
			}
			w.open = slices.DeleteFunc(w.open, func(t wire.Type) bool { return t == kind })
			w.answers, w.err = Track(w.answers, a, maxAddresses), cmp.Or(w.err, a.Err)
			changed()
		}))
	}
	return w
}

// Stop implements [Operation].
func (w *AddressWatch) Stop() { w.operations.Stop() }

// Settled reports whether every type has had an answer or a denial.
func (w *AddressWatch) Settled() bool { return len(w.open) == 0 }

// Err is the first failure of a watch.
func (w *AddressWatch) Err() error { return w.err }

// Answers returns what is known, the newest last.
func (w *AddressWatch) Answers() []Answer { return w.answers }

// Addresses returns what is known, in the order of [SortAddresses].
func (w *AddressWatch) Addresses() []netip.Addr {
	var addresses []netip.Addr
	for _, a := range w.answers {
		if addr, ok := a.Record.Addr(); ok {
			addresses = append(addresses, WithZone(w.backend, addr, a.Interface))
		}
	}
	return SortAddresses(addresses)
}

// SortAddresses puts IPv4 first, and link-local addresses last within each family. It drops repeats.
func SortAddresses(addresses []netip.Addr) []netip.Addr {
	rank := func(addr netip.Addr) int {
		if addr.IsLinkLocalUnicast() {
			return addr.BitLen() + 1
		}
		return addr.BitLen()
	}
	slices.SortFunc(addresses, func(a, b netip.Addr) int { return cmp.Or(cmp.Compare(rank(a), rank(b)), a.Compare(b)) })
	return slices.Compact(addresses)
}
