package discovery

import (
	"slices"
	"time"

	"github.com/hail/hail/internal/loop"
	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/multicast/mdns"
	"github.com/hail/hail/internal/wire"
)

// reporter keeps what strangers can cause from flooding the log.
type reporter struct {
	malformed, overflows     loop.Throttle
	conflicts                loop.Throttle
	malformedSeen, fullCache uint64
}

func (s *Stack) reportTrouble() {
	r, stats := &s.reporter, s.engine.Stats()
	if stats.Malformed > r.malformedSeen {
		r.malformedSeen = stats.Malformed
		if r.malformed.Allow(s.loop.Now(), 1, 10*time.Minute) {
			s.log.Info("a malformed packet was read as far as it could be",
				"from", stats.LastFaultFrom, "fault", stats.LastFault, "total", stats.Malformed)
		}
	}
	if stats.CacheOverflows > r.fullCache {
		r.fullCache = stats.CacheOverflows
		if r.overflows.Allow(s.loop.Now(), 1, time.Minute) {
			s.log.Warn("the limit on cached records or bytes is reached; the largest sender's records are being dropped",
				"records", stats.CachedRecords, "bytes", stats.CachedBytes, "dropped", stats.CacheOverflows)
		}
	}
}

func (s *Stack) logConflict(message string, c *mdns.Conflict, key, value string) {
	const perMinute = 20
	if !s.reporter.conflicts.Allow(s.loop.Now(), perMinute, time.Minute) {
		return
	}
	holder := "this host"
	if c.From.IsValid() {
		holder = WithZone(s, c.From, c.Interface).String()
	}
	s.log.Warn(message, "record", c.Record.String(), "from", holder, key, value)
}

// logFailure reports a fault in records that we made ourselves, where no caller is left to return it to.
func (s *Stack) logFailure(err error, name wire.Name) {
	if err != nil {
		s.log.Error("cannot publish", "name", name.String(), "error", err)
	}
}

func (s *Stack) logInterfaces(before, after []link.Interface) {
	find := func(all []link.Interface, index int) int {
		return slices.IndexFunc(all, func(ifc link.Interface) bool { return ifc.Index == index })
	}
	for _, ifc := range after {
		if i := find(before, ifc.Index); i < 0 || !slices.Equal(before[i].Addresses, ifc.Addresses) {
			s.log.Info("using interface", "interface", ifc.Name, "addresses", ifc.Addresses, "port_shared", ifc.PortShared)
		}
	}
	for _, ifc := range before {
		if find(after, ifc.Index) < 0 {
			s.log.Info("left interface", "interface", ifc.Name)
		}
	}
}
