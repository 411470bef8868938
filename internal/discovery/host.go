package discovery

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// host is a name for this host's addresses: its own, or an alias.
type host struct {
	*search
	claim *addressClaim
	// trial is a try for the configured name while another is in use.
	trial  *addressClaim
	losses []Loss
}

// addressClaim publishes one name on every interface, each with its own addresses (RFC 6762 §6.2).
type addressClaim struct {
	host         *host
	name         wire.Name
	owner        Owner
	publications map[int]*mdns.Publication
	// probing holds the interfaces that have yet to report.
	probing map[int]bool
	// won is set once the name has been established on all the interfaces that there were.
	won bool
}

func (s *Stack) newHost(label string) *host {
	wanted, _ := LocalDomain.Prepend(label) // it is a checked label
	h := &host{search: s.newSearch(wanted, hostNumbering, true)}
	h.claim = h.newClaim(h.label)
	return h
}

func (h *host) newClaim(label string) *addressClaim {
	name, _ := LocalDomain.Prepend(label) // numbering keeps it a label
	return &addressClaim{host: h, name: name, owner: h.stack.NewOwner(), publications: map[int]*mdns.Publication{}, probing: map[int]bool{}}
}

func (h *host) wants(label string) bool {
	first, _ := h.wanted.Cut()
	return wire.EqualFold(first, label)
}

func (h *host) sync() {
	h.claim.sync()
	if h.trial != nil {
		h.trial.sync()
	}
}

func (h *host) stop() {
	h.end()
	h.claim.withdraw()
	h.trial.withdraw()
}

func (h *host) reclaim() {
	if label, _ := h.wanted.Cut(); h.renamed() && h.trial == nil {
		h.trial = h.newClaim(label)
		h.trial.sync()
	}
}

func (h *host) claimWon(c *addressClaim) {
	if c.won = true; c == h.trial {
		h.label, _ = c.name.Cut()
		h.trial = nil
		h.switchTo(c)
	}
	h.won()
	h.stack.syncReverse()
	h.stack.log.Info("host name established", "name", c.name.String())
}

func (h *host) claimLost(c *addressClaim, conflict *mdns.Conflict) {
	if c == h.trial {
		c.withdraw()
		h.trial = nil
		h.stack.logConflict("configured name is still in use", conflict, "keeping", h.label)
		return
	}
	h.lost(conflict, &h.losses)
	h.switchTo(h.newClaim(h.label))
}

func (h *host) switchTo(next *addressClaim) {
	h.claim.withdraw()
	h.claim = next
	next.sync()
	if h == h.stack.host {
		h.stack.syncReverse()
		h.stack.followHost()
	}
}

func (c *addressClaim) withdraw() {
	if c != nil {
		for _, index := range slices.Sorted(maps.Keys(c.publications)) {
			c.withdrawFrom(index)
		}
	}
}

func (c *addressClaim) withdrawFrom(index int) {
	c.host.stack.engine.Withdraw(c.publications[index])
	delete(c.publications, index)
	delete(c.probing, index)
}

func (c *addressClaim) sync() {
	s, present := c.host.stack, map[int]bool{}
	for _, ifc := range s.interfaces {
		if records := c.records(ifc); len(records) > 0 {
			present[ifc.Index] = true
			s.logFailure(c.publishOn(ifc.Index, records), c.name)
		}
	}
	wasProbing := len(c.probing) > 0
	for _, index := range slices.Sorted(maps.Keys(c.publications)) {
		if !present[index] {
			c.withdrawFrom(index)
		}
	}
	switch {
	case len(c.probing) > 0:
	case wasProbing && len(c.publications) > 0: // only an interface that has gone was holding it up
		c.host.claimWon(c)
	case c == c.host.claim:
		c.host.end()
	}
}

func (c *addressClaim) records(ifc link.Interface) []wire.Record {
	s := c.host.stack
	var records []wire.Record
	for _, addr := range s.publishedAddresses(ifc) {
		records = append(records, wire.AddressRecord(c.name, mdns.HostTTL, addr))
	}
	if len(records) > 0 && c.host == s.host && s.settings.HostInfo != "" {
		records = append(records, wire.Record{Name: c.name, Type: wire.TypeHINFO, Class: wire.ClassIN, Data: s.settings.HostInfo})
	}
	for i := range records {
		records[i].CacheFlush = true
	}
	return records
}

func (c *addressClaim) publishOn(index int, records []wire.Record) error {
	engine := c.host.stack.engine
	if p := c.publications[index]; p != nil {
		return engine.Update(p, records)
	}
	p, err := engine.Publish(mdns.Spec{Records: records, Interface: index, Owner: c.owner}, func(o mdns.Outcome) {
		if o.Conflict != nil {
			c.host.claimLost(c, o.Conflict)
		} else if delete(c.probing, index); len(c.probing) == 0 {
			c.host.claimWon(c)
		}
	})
	if err != nil {
		return err
	}
	if len(c.probing) == 0 && c == c.host.claim {
		c.host.begin()
	}
	c.publications[index], c.probing[index] = p, true
	return nil
}

func (s *Stack) publishedAddresses(ifc link.Interface) []netip.Addr {
	var addresses []netip.Addr
	for _, prefix := range ifc.Addresses {
		if !s.settings.NoAddresses && s.settings.Filter.AllowsAddress(prefix.Addr()) {
			addresses = append(addresses, prefix.Addr())
		}
	}
	return addresses
}
