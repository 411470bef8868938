package dnsserver

import (
	"errors"
	"net"
	"net/netip"
	"time"
)

// MaxDatagram is the longest message that is read from UDP or sent over it. RFC 6891 §6.2.5.
const MaxDatagram = 4096

// PacketConn is a socket for datagrams, as [net.UDPConn] is.
type PacketConn interface {
	ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort([]byte, netip.AddrPort) (int, error)
	Close() error
}

// noTimeout is part of a link that has no connection to keep alive.
type noTimeout struct{}

func (noTimeout) promise(*Config) time.Duration { return 0 }

// packetLink serves one datagram at a time, on any system.
type packetLink struct {
	noTimeout
	server *Server
	conn   PacketConn
	from   netip.AddrPort
}

// ServePackets serves a socket in the background, and closes it.
func (s *Server) ServePackets(conn PacketConn) {
	s.run(conn, (&packetLink{server: s, conn: conn}).serve)
}

func (l *packetLink) serve() {
	x := &Exchange{server: l.server, Transport: UDP, link: l}
	in, out := make([]byte, MaxDatagram), make([]byte, 0, MaxDatagram)
	for l.server.ctx.Err() == nil {
		size, from, err := l.conn.ReadFromUDPAddrPort(in)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil { // Windows reports a long datagram this way
			continue
		}
		l.from, x.Client, x.Now = from, plain(from), l.server.Now()
		if out, _ = x.answer(out[:0], in[:size]); len(out) > 0 {
			_ = l.send(out, from) // it is counted
		}
	}
}

func (l *packetLink) send(packet []byte, to netip.AddrPort) error {
	_, err := l.conn.WriteToUDPAddrPort(packet, to)
	return l.server.sent(err)
}

func (l *packetLink) detach() (route, bool) {
	to := l.from
	return route{l.server.ctx, func(packet []byte) error { return l.send(packet, to) }, func() {}}, true
}

// sent counts a datagram that could not be sent. Its client will ask again.
func (s *Server) sent(err error) error {
	if failures := &s.Counters.SendFailures; err != nil && s.ctx.Err() == nil && failures.Count(s.Now()) {
		s.log.Warn("cannot send a reply", "error", err, "total", failures.Total())
	}
	return err
}
