// Package memnet is the in-memory twin of the sockets that the resolver dials,
// with servers that a function plays. Scenarios and tests run on it.
package memnet

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"

	"github.com/hail/hail/internal/wire"
)

// ErrRefused is what dialling an address without a server gives.
var ErrRefused = errors.New("connection refused")

// Network maps addresses to their servers. It must not change while in use.
type Network map[netip.AddrPort]Server

// Server handles each query in a goroutine of its own.
type Server func(*Query)

// Query is a message that a server has received.
type Query struct {
	*wire.Message
	Packet []byte
	Conn   *Conn
}

// Conn is the server's end of one client socket.
type Conn struct {
	Stream bool
	// Closed is closed when either side has closed the socket.
	Closed chan struct{}

	socket  net.Conn
	writing sync.Mutex
}

// Dial is a transport.Dialer.
func (n Network) Dial(_ context.Context, network string, addr netip.AddrPort) (net.Conn, error) {
	server := n[addr]
	if server == nil {
		return nil, ErrRefused
	}
	client, socket := net.Pipe()
	go server.Serve(socket, network == "tcp")
	return client, nil
}

// Serve reads queries from a socket until it is closed.
func (s Server) Serve(socket net.Conn, stream bool) {
	c := &Conn{Stream: stream, Closed: make(chan struct{}), socket: socket}
	defer close(c.Closed)
	defer c.Close()
	for {
		packet, err := c.read()
		if err != nil {
			return
		}
		if m, err := wire.Parse(packet, wire.Unicast); err == nil {
			go s(&Query{m, packet, c})
		}
	}
}

func (c *Conn) read() ([]byte, error) {
	if !c.Stream {
		packet := make([]byte, 4096)
		size, err := c.socket.Read(packet)
		return packet[:size], err
	}
	var length uint16
	if err := binary.Read(c.socket, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	packet := make([]byte, length)
	_, err := io.ReadFull(c.socket, packet)
	return packet, err
}

// Send sends any bytes as one message.
func (c *Conn) Send(packet []byte) {
	if c.Stream {
		packet = append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...)
	}
	c.writing.Lock()
	defer c.writing.Unlock()
	_, _ = c.socket.Write(packet) // the client may have gone
}

// Close hangs up.
func (c *Conn) Close() { c.socket.Close() }

// Response returns an empty reply from a recursive server.
func (q *Query) Response(rcode wire.RCode) *wire.Message {
	flags := wire.FlagQR | wire.FlagRA | q.Flags&(wire.FlagRD|wire.FlagCD) | q.Flags.Opcode().Flags() | rcode.Flags()
	reply := &wire.Message{ID: q.ID, Flags: flags, Questions: q.Questions}
	if edns, ok := q.EDNS(); ok {
		reply.SetEDNS(wire.EDNS{UDPSize: wire.SafeUDPSize, HighRCode: uint8(rcode >> 4), DO: edns.DO})
	}
	return reply
}

// Reply sends a message, truncated if it is too long for the client's datagrams.
func (q *Query) Reply(reply *wire.Message) {
	const classicSize = 512 // RFC 1035 §4.2.1
	edns, _ := q.EDNS()
	packet, _ := reply.Append(nil, wire.Unicast)
	if !q.Conn.Stream && len(packet) > max(classicSize, int(edns.UDPSize)) {
		packet, _ = Truncate(reply).Append(nil, wire.Unicast)
	}
	q.Conn.Send(packet)
}

// Truncate returns a reply's header and question, with TC set.
func Truncate(reply *wire.Message) *wire.Message {
	return &wire.Message{ID: reply.ID, Flags: reply.Flags | wire.FlagTC, Questions: reply.Questions}
}
