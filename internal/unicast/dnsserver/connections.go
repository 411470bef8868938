package dnsserver

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// connectionTable counts the open connections. RFC 7766 §10.
type connectionTable struct {
	total atomic.Int64

	mu        sync.Mutex
	byAddress map[netip.Addr]int
}

// admit counts a new connection, unless that would pass a limit.
func (s *Server) admit(client netip.Addr) bool {
	t, config := &s.connections, s.config.Load()
	t.mu.Lock()
	full, greedy := int(t.total.Load()) >= config.MaxConnections, t.byAddress[client] >= config.MaxConnectionsPerAddress
	if !full && !greedy {
		if t.byAddress == nil {
			t.byAddress = map[netip.Addr]int{}
		}
		t.byAddress[client]++
		t.total.Add(1)
	}
	t.mu.Unlock()

	switch c := &s.Counters; {
	case greedy && c.OverConnectionsPerAddress.Count(s.Now()):
		s.log.Warn("too many connections from one address", "client", client,
			"limit", config.MaxConnectionsPerAddress, "total", c.OverConnectionsPerAddress.Total())
	case !greedy && full && c.OverConnections.Count(s.Now()):
		s.log.Warn("too many connections", "client", client, "limit", config.MaxConnections, "total", c.OverConnections.Total())
	}
	return !full && !greedy
}

func (t *connectionTable) remove(client netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.total.Add(-1)
	if t.byAddress[client]--; t.byAddress[client] == 0 {
		delete(t.byAddress, client)
	}
}

// shrink leaves a timeout whole until half the connections are in use, and
// then takes it evenly down to nothing at the limit. RFC 7828 §3.4, RFC 7766 §6.2.3.
func (t *connectionTable) shrink(timeout time.Duration, limit int) time.Duration {
	free := max(0, int64(limit)-t.total.Load())
	if 2*free >= int64(limit) {
		return timeout
	}
	return time.Duration(timeout.Milliseconds()*2*free/int64(limit)) * time.Millisecond
}
