package status

import "net/netip"

// Hit adds a limit whose part counts it for itself, if it was reached.
func (c *Census) Hit(limit string, count uint64) {
	if count > 0 {
		c.report.LimitsHit = append(c.report.LimitsHit, LimitHit{Limit: limit, Count: count})
	}
}

// NoteLoops adds the name servers that lead back to the gateway.
func (c *Census) NoteLoops(servers []netip.AddrPort) { c.report.ForwardingLoops = servers }
