package transport

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"

	"github.com/hail/hail/internal/wire"
)

// Dialer opens a connected socket. The network is "udp" or "tcp".
type Dialer func(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error)

// DialSystem uses the system's sockets. The kernel picks a random port, and
// drops datagrams that come from anywhere but the server. RFC 5452 §9.
func DialSystem(ctx context.Context, network string, server netip.AddrPort) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, network, server.String())
}

var errHungUp = errors.New("the server closed the connection")

// conn carries whole messages.
type conn struct {
	net.Conn
	stream bool
}

// Connect returns a connection of the caller's own, on which TLS has done its handshake.
func (c *Client) Connect(ctx context.Context, server Server) (net.Conn, error) {
	conn, err := c.dial(ctx, server)
	if err != nil {
		return nil, explain(ctx, err)
	}
	return conn.Conn, nil
}

func (c *Client) dial(ctx context.Context, server Server) (conn, error) {
	if server.Protocol == UDP {
		socket, err := c.Dial(ctx, "udp", server.Addr)
		return conn{Conn: socket}, err
	}
	socket, err := c.Dial(ctx, "tcp", server.Addr)
	if err != nil || server.Protocol == TCP {
		return conn{socket, true}, err
	}
	config := &tls.Config{}
	if c.TLS != nil {
		config = c.TLS.Clone()
	}
	if config.ServerName, config.NextProtos = server.Name, []string{"dot"}; server.Name == "" {
		config.ServerName = server.Addr.Addr().WithZone("").String()
	}
	secured := tls.Client(socket, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		socket.Close()
		return conn{}, err
	}
	return conn{secured, true}, nil
}

// send writes the length and the message together, so that they share a segment. RFC 7766 §8.
func (c conn) send(packet []byte) error {
	if c.stream {
		packet = append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...)
	}
	_, err := c.Write(packet)
	return err
}

var datagrams = sync.Pool{New: func() any { return new([wire.MaxMessage]byte) }}

func (c conn) receive() ([]byte, error) {
	if !c.stream {
		buffer := datagrams.Get().(*[wire.MaxMessage]byte)
		defer datagrams.Put(buffer)
		size, err := c.Read(buffer[:])
		return slices.Clone(buffer[:size]), err
	}
	return ReadFrame(c, nil)
}

// ReadFrame reads the next message of a stream, into buffer if it has room. RFC 1035 §4.2.2.
func ReadFrame(stream io.Reader, buffer []byte) ([]byte, error) {
	var prefix [2]byte
	if _, err := io.ReadFull(stream, prefix[:]); err != nil {
		return nil, err
	}
	length := int(binary.BigEndian.Uint16(prefix[:]))
	packet := slices.Grow(buffer[:0], length)[:length]
	_, err := io.ReadFull(stream, packet)
	return packet, err
}

// ErrTimeout is the fault of a server that does not reply in time.
var ErrTimeout = errors.New("timed out")

// explain reduces a socket's error to its cause. The caller names the server.
func explain(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return ErrTimeout
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errHungUp
	}
	if system, ok := errors.AsType[*os.SyscallError](err); ok {
		return system.Err
	}
	return err
}
