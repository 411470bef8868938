// Package peercred tells who is at the other end of a Unix socket.
package peercred

import "net"

// Peer is as the system saw it when it connected. Its PID is 0 where the system does not say.
type Peer struct {
	UID int64
	PID int
}

// Of reports false for a connection that has no credentials.
func Of(conn net.Conn) (peer Peer, known bool) {
	if unixConn, ok := conn.(*net.UnixConn); ok {
		if raw, err := unixConn.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { peer, known = ofSocket(int(fd)) }) // a closed socket has no peer
		}
	}
	return peer, known
}
