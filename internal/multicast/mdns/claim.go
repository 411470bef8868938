package mdns

import "github.com/hail/hail/internal/schedule"

// claim is a publication on one interface. It goes through the two startup
// steps of §8, and goes back to the first after a conflict or a change of network.
type claim struct {
	publication *Publication
	iface       *iface
	timer       schedule.Timer
	// live is set once probing is over and the records are answered for.
	live bool
	// sent counts probes, and then announcements.
	sent uint8
	// due is set while a probe waits its turn on the interface.
	due bool
	// news is what an update has changed. While it is nil, every record is announced.
	news         []*ownedRecord
	askedUnicast schedule.Instant
}

func (c *claim) probing() bool { return !c.live }

func (e *Engine) addClaim(p *Publication, ifc *iface) {
	c := &claim{publication: p, iface: ifc, askedUnicast: schedule.LongAgo}
	c.timer.Func = func() {
		if c.live {
			e.announce(c)
		} else {
			e.continueProbing(c)
		}
	}
	p.claims = append(p.claims, c)
	for _, record := range p.records {
		e.addToClaim(c, record)
	}
	e.startClaim(c)
}

func (e *Engine) startClaim(c *claim) {
	if p := c.publication; p.name != nil && p.spec.Manner == Probed {
		e.startProbing(c, e.firstProbeTime(c.iface))
	} else {
		e.goLive(c)
	}
}

func (e *Engine) goLive(c *claim) {
	e.setLive(c, true)
	c.sent, c.due, c.news = 0, false, nil
	e.announce(c)
}

// removeClaim sends a goodbye for each record that needsGoodbye, which may be nil, picks.
func (e *Engine) removeClaim(c *claim, needsGoodbye func(*presence) bool) {
	p := c.publication
	e.timers.Stop(&c.timer)
	c.due = false
	for _, record := range p.records {
		e.removeFromClaim(c, record, needsGoodbye != nil && needsGoodbye(record.on(c.iface)))
	}
	p.claims = without(p.claims, c)
}

func (e *Engine) addToClaim(c *claim, record *ownedRecord) {
	p := record.on(c.iface)
	if p == nil {
		p = newPresence(record, c.iface)
	}
	p.claims++
	if c.live {
		e.countLive(p, +1)
	}
}

func (e *Engine) removeFromClaim(c *claim, record *ownedRecord, goodbye bool) {
	p := record.on(c.iface)
	if c.live {
		e.countLive(p, -1)
	}
	if p.claims--; p.claims > 0 {
		return
	}
	record.presences = without(record.presences, p)
	if goodbye && p.revealed {
		c.iface.goodbyes.push(record.Record)
	}
}

func (e *Engine) setLive(c *claim, live bool) {
	if c.live == live {
		return
	}
	c.live = live
	change := int32(-1)
	if live {
		change = +1
	}
	for _, record := range c.publication.records {
		e.countLive(record.on(c.iface), change)
	}
}

func (e *Engine) countLive(p *presence, change int32) {
	p.live += change
	if p.live == 0 {
		e.cancelOutgoing(p)
	}
	e.forgetDenial(p.set.name, p.iface)
}
