package mdns

import (
	"net/netip"
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// reconfirmWait is how long a doubted record has to be heard again; §10.4 allows ten seconds.
const reconfirmWait = 9 * time.Second

// reconfirmTimes are when it is asked for.
var reconfirmTimes = [...]time.Duration{0, time.Second, 3 * time.Second, 7 * time.Second}

// Reconfirm asks the link about a record that seems stale, and drops it unless
// it is heard again (§10.4). It reports whether the record was cached.
func (e *Engine) Reconfirm(scope int, r wire.Record) bool {
	found := false
	normalise(&r)
	for _, ifc := range e.ifaces {
		if en := wire.Lookup(ifc.names, r.Name).find(&r); en != nil && ifc.within(scope) {
			e.doubt(en)
			found = true
		}
	}
	return found
}

// Unreachable reconfirms the addresses of each host that has one which ARP or
// neighbour discovery could not reach (§10.4).
func (e *Engine) Unreachable(index int, addr netip.Addr) {
	ifc := e.byIndex[index]
	if ifc == nil || ifc.byAddress[addr] == nil {
		return
	}
	for failed := range ifc.byAddress[addr].all() {
		for _, en := range failed.set.name.entries() {
			if en.Type.IsAddress() {
				e.doubt(en)
			}
		}
	}
}

func (e *Engine) doubt(en *entry) {
	if en.standing == doubted || en.standing == leaving {
		return
	}
	if en.Type == wire.TypeNSEC { // asking for it would not bring it
		e.retire(en)
		return
	}
	en.standing, en.queries, en.expires = doubted, 0, min(en.expires, e.now.Add(reconfirmWait))
	e.scheduleEntry(en)
}

// nextReconfirmation counts back from the expiry, so a record with less time left gets fewer queries.
func (en *entry) nextReconfirmation() schedule.Instant {
	if int(en.queries) == len(reconfirmTimes) {
		return schedule.Never
	}
	return en.expires.Add(reconfirmTimes[en.queries] - reconfirmWait)
}

func (ifc *iface) indexAddress(en *entry) {
	addr, ok := en.Addr()
	if !ok {
		return
	}
	if ifc.byAddress[addr] == nil {
		ifc.byAddress[addr] = &list[*entry]{}
	}
	en.inAddress = &element[*entry]{}
	ifc.byAddress[addr].push(en.inAddress, en)
}

func (ifc *iface) unindexAddress(en *entry) {
	addr, ok := en.Addr()
	if !ok {
		return
	}
	if ifc.byAddress[addr].remove(en.inAddress); ifc.byAddress[addr].length == 0 {
		delete(ifc.byAddress, addr)
	}
}
