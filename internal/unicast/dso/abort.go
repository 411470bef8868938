package dso

import (
	"crypto/tls"
	"net"
)

// Abort ends a session with a reset, as after a fatal error. It does not block. RFC 8490 §5.3.
func Abort(conn *tls.Conn) {
	socket := conn.NetConn()
	if tcp, ok := socket.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // closing is the next best thing
	}
	socket.Close()
}
