package mdns

import (
	"time"

	"github.com/hail/hail/internal/schedule"
	"github.com/hail/hail/internal/wire"
)

// refreshPercent is how far through a wanted record's life it is asked for again. §5.2.
var refreshPercent = [...]int{80, 85, 90, 95}

// leastLifetime leaves time to refresh a record without asking more than once a second.
const leastLifetime = 2 * time.Second

func (en *entry) lifetime() time.Duration { return max(seconds(en.TTL), leastLifetime) }

func (en *entry) refreshTime(turn uint8) schedule.Instant {
	return en.received.Add(en.lifetime() / 100 * time.Duration(refreshPercent[turn]))
}

func (e *Engine) scheduleEntry(en *entry) {
	e.timers.Set(&en.timer, min(en.expires, e.nextQueryFor(en)))
}

func (e *Engine) nextQueryFor(en *entry) schedule.Instant {
	switch {
	case en.standing == doubted:
		return en.nextReconfirmation()
	case en.standing == leaving || int(en.queries) == len(refreshPercent):
		return schedule.Never
	case en.share.pool != &e.cache.asked || en.Type == wire.TypeNSEC:
		return schedule.Never // nobody cares; or, for an NSEC, the question resumes when it expires
	}
	// The 2% of random variation comes from rounding up to a grid of this
	// host's own, so that records heard at about the same time share a query.
	due, grid := en.refreshTime(en.queries), en.lifetime()/50
	return due.Add(grid - (time.Duration(due)+time.Duration(e.cache.phase*float64(grid)))%grid)
}

func (e *Engine) ageEntry(en *entry) {
	if e.now >= en.expires {
		e.removeEntry(en)
		return
	}
	// One query serves all the turns that passed before anyone cared.
	for e.nextQueryFor(en) <= e.now {
		en.queries++
	}
	e.askSoon(e.askFor(en.set.name, en.Type, en.Class))
	e.scheduleEntry(en)
}
