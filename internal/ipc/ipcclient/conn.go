// Package ipcclient talks to a daemon, hail's or Apple's. A [Conn] carries
// single requests and replies; a [Client] is a discovery backend that outlives
// the daemon's restarts.
package ipcclient

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"time"

	"github.com/hail/hail/internal/ipc"
)

// statusTime is how long a daemon may take over a status, as with Apple's library.
const statusTime = time.Minute

// Conn is one socket to a daemon. One goroutine may call while another reads, once the socket is busy.
type Conn struct {
	conn net.Conn
	in   *bufio.Reader
	body []byte
	busy bool
}

// NewConn takes over a socket.
func NewConn(conn net.Conn) *Conn { return &Conn{conn: conn, in: bufio.NewReaderSize(conn, 32<<10)} }

// Dial connects to the first of addresses where a daemon is listening.
func Dial(ctx context.Context, addresses []ipc.Address) (*Conn, error) {
	var faults []error
	for _, address := range addresses {
		conn, err := new(net.Dialer).DialContext(ctx, address.Network, address.Endpoint)
		if err == nil {
			return NewConn(conn), nil
		}
		faults = append(faults, err)
	}
	return nil, cmp.Or(errors.Join(faults...), errors.New("no address to connect to"))
}

// DefaultAddresses are the one in the environment, and then the standard ones.
func DefaultAddresses() ([]ipc.Address, error) {
	addresses, err := ipc.EnvironmentAddress()
	return append(addresses, ipc.StandardAddresses()...), err
}

// Close ends everything that was started on the socket.
func (c *Conn) Close() error { return c.conn.Close() }

// Call sends a request and waits for its status. A refusal is an [ipc.Code],
// and any other error means that the socket is no more use.
func (c *Conn) Call(ctx context.Context, r ipc.Request) error {
	ctx, cancel := context.WithTimeout(ctx, statusTime)
	defer cancel()
	defer context.AfterFunc(ctx, func() { c.conn.Close() })()

	if !c.busy {
		err := c.send(r)
		if err == nil && r.TakesPrefix() {
			err = ipc.ReadStatus(c.in)
		}
		c.busy = err == nil && r.Op.IsLasting()
		return err
	}
	if !r.TakesPrefix() {
		return c.send(r)
	}
	switch conn := c.conn.(type) {
	case *net.UnixConn:
		return callPassingSocket(ctx, conn, r)
	case *net.TCPConn:
		return c.callNamingPort(ctx, r)
	}
	r.Options |= ipc.NoStatus // there is no second socket to be had, so a refusal comes as a reply
	return c.send(r)
}

func encode(r ipc.Request) ([]byte, error) {
	message, err := r.Append(nil)
	if err != nil {
		return nil, ipc.BadParam
	}
	return message, nil
}

func (c *Conn) send(r ipc.Request) error {
	message, err := encode(r)
	if err == nil {
		_, err = c.conn.Write(message)
	}
	return err
}

func (c *Conn) callNamingPort(ctx context.Context, r ipc.Request) error {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return err
	}
	defer listener.Close()
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	r.Prefix, r.StatusPort = ipc.PortPrefix, listener.Addr().(*net.TCPAddr).AddrPort().Port()
	if err := c.send(r); err != nil {
		return err
	}
	status, err := listener.Accept()
	if err != nil {
		return err
	}
	return awaitStatus(ctx, status)
}

func awaitStatus(ctx context.Context, status io.ReadCloser) error {
	defer status.Close()
	defer context.AfterFunc(ctx, func() { status.Close() })()
	return ipc.ReadStatus(status)
}

// Version asks an idle socket for the daemon's version.
func (c *Conn) Version(ctx context.Context) (uint32, error) {
	if err := c.Call(ctx, ipc.Request{Header: ipc.Header{Op: ipc.OpGetProperty}, Property: ipc.PropertyVersion}); err != nil {
		return 0, err
	}
	return ipc.ReadVersion(c.in)
}

// Read waits for the next reply. Like Apple's library, it skips any that it cannot decode.
func (c *Conn) Read() (ipc.Reply, error) {
	for {
		var start [ipc.HeaderSize]byte
		if _, err := io.ReadFull(c.in, start[:]); err != nil {
			return ipc.Reply{}, err
		}
		header, size, err := ipc.ParseHeader(start[:])
		if err != nil {
			return ipc.Reply{}, err
		}
		c.body = slices.Grow(c.body[:0], size)[:size]
		if _, err := io.ReadFull(c.in, c.body); err != nil {
			return ipc.Reply{}, err
		}
		if reply, err := ipc.ParseReply(header, c.body); err == nil {
			return reply, nil
		}
	}
}

// Buffered reports whether more has arrived already.
func (c *Conn) Buffered() bool { return c.in.Buffered() > 0 }
