package ipcserver

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/hail/hail/internal/ipc"
)

const (
	// daemonVersion is what mDNSResponder 2600 reports on Linux. Clients use it to test for features.
	daemonVersion = 16610000

	statusDialTime = 2 * time.Second
)

var (
	errNoDescriptor = errors.New("no descriptor for the status came with the request's last byte")
	errNotYours     = errors.New("it is not a socket of the client's own user")
)

func prefixFor(conn net.Conn) ipc.Prefix {
	if _, ok := conn.(*net.TCPConn); ok {
		return ipc.PortPrefix
	}
	return ipc.PathPrefix
}

// openStatus returns the separate socket that a request names, or nil. Writing four bytes to it never blocks.
func (c *client) openStatus(r *ipc.Request, passed descriptor) (io.WriteCloser, error) {
	switch {
	case r.Prefix == ipc.NoPrefix:
		return nil, nil
	case r.Prefix == ipc.PortPrefix:
		return net.DialTimeout("tcp", netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), r.StatusPort).String(), statusDialTime)
	case r.StatusPath == "" && passed == noDescriptor:
		return nil, errNoDescriptor
	case r.StatusPath == "":
		return borrowed{passed}, nil
	}
	conn, err := dialAs(c.user.id, r.StatusPath)
	if err != nil {
		return nil, fmt.Errorf("status socket %q: %w", r.StatusPath, err)
	}
	return conn, nil
}

// dialAs keeps a client from using the daemon's rights to reach another
// user's socket. The file is checked first, so that no stranger is even
// connected to, and the listener afterwards, in case the file was swapped.
func dialAs(id userID, path string) (net.Conn, error) {
	if !ownsSocket(id, path) {
		return nil, errNotYours
	}
	conn, err := net.DialTimeout("unix", path, statusDialTime)
	if err != nil {
		return nil, err
	}
	if listener, _ := peerOf(conn); listener != id {
		conn.Close()
		return nil, errNotYours
	}
	return conn, nil
}

// borrowed is a passed descriptor, which the reader closes whatever comes of the request.
type borrowed struct{ descriptor }

func (borrowed) Close() error { return nil }

func (c *client) sendStatus(r *ipc.Request, code ipc.Code, separate io.Writer) {
	var buffer [3 * ipc.StatusSize]byte
	status := ipc.AppendStatus(buffer[:0], code)
	switch {
	case r.Op == ipc.OpCancel || r.Op == ipc.OpSendBPF:
	case r.Op == ipc.OpGetProperty && code == ipc.OK:
		c.enqueueStatus(ipc.AppendVersion(buffer[:0], daemonVersion))
	case r.Op == ipc.OpGetPID && code == ipc.OK:
		c.enqueueStatus(ipc.AppendPID(buffer[:0], -1)) // no client's query has a port of its own
	case r.Options&ipc.NoStatus != 0:
		if code != ipc.OK {
			c.enqueue(ipc.Reply{Header: ipc.Header{Op: ipc.ReplyRefusal, Context: r.Context}, Code: code})
		}
	case separate == nil || r.Op == ipc.OpGetProperty:
		c.enqueueStatus(status)
	default:
		_, _ = separate.Write(status) // a client that will not take its status harms only itself
	}
}
