package web

import (
	"net"
	"net/http"
	"net/netip"
)

const (
	maxConnections        = 256
	connectionsPerAddress = 64
)

// seats counts the open connections.
type seats struct {
	taken     map[net.Conn]bool
	byAddress map[netip.Addr]int
}

func newSeats() seats { return seats{map[net.Conn]bool{}, map[netip.Addr]int{}} }

func addressOf(addr net.Addr) netip.Addr {
	endpoint, _ := netip.ParseAddrPort(addr.String()) // all that are not IP count as one
	return endpoint.Addr().Unmap()
}

// follow closes a connection that is one too many, and lets Close wait for the others.
func (d *Door) follow(conn net.Conn, state http.ConnState) {
	s, addr := d.seats, addressOf(conn.RemoteAddr())
	switch state {
	case http.StateNew:
		d.tasks.Add(1)
		full := false
		d.loop.Do(func() {
			// The loopback has seats of its own, so that the network cannot lock out a local health check.
			if full = len(s.taken) >= maxConnections && !addr.IsLoopback() || s.byAddress[seatKey(addr)] >= connectionsPerAddress; full {
				d.atLimit("web_connections")
				return
			}
			s.taken[conn] = true
			s.byAddress[seatKey(addr)]++
		})
		if full {
			conn.Close()
		}
	case http.StateClosed:
		d.loop.Do(func() {
			if s.taken[conn] {
				delete(s.taken, conn)
				if s.byAddress[seatKey(addr)]--; s.byAddress[seatKey(addr)] == 0 {
					delete(s.byAddress, seatKey(addr))
				}
			}
		})
		d.tasks.Done()
	}
}

// seatKey makes one address of the loopback's millions.
func seatKey(addr netip.Addr) netip.Addr {
	if addr.IsLoopback() {
		return netip.IPv6Loopback()
	}
	return addr
}
