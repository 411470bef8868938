// Package dnstest gives tests a client of a server, over connections in memory
// that work in synthetic time. It speaks through miekg/dns, so that nothing
// that it checks was encoded and decoded by the same code.
package dnstest

import (
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/hail/hail/internal/unicast/dnsserver"
)

// Patience is how long a client waits for a reply.
const Patience = 3 * time.Second

// Client is one end of a connection, or of an exchange of datagrams.
type Client struct {
	net.Conn
	// Packet is the last message received.
	Packet []byte

	t      testing.TB
	stream bool
}

// Datagrams is one end of a pipe as a socket with one peer.
type Datagrams struct {
	net.Conn
	Peer netip.AddrPort
}

// ReadFromUDPAddrPort reads one write of the peer.
func (d Datagrams) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	size, err := d.Read(b)
	if err != nil {
		err = net.ErrClosed
	}
	return size, d.Peer, err
}

// WriteToUDPAddrPort writes to the peer.
func (d Datagrams) WriteToUDPAddrPort(b []byte, _ netip.AddrPort) (int, error) { return d.Write(b) }

// Connect reaches a server over "udp" or "tcp" from an address.
func Connect(server *dnsserver.Server, network, from string) net.Conn {
	ours, theirs := net.Pipe()
	if address := netip.AddrPortFrom(netip.MustParseAddr(from), 50000); network == "udp" {
		server.ServePackets(Datagrams{theirs, address})
	} else {
		server.ServeConn(theirs, address, nil)
	}
	return ours
}

// Dial is [Connect] for a client that lasts until the test ends.
func Dial(t testing.TB, server *dnsserver.Server, network, from string) *Client {
	return NewClient(t, Connect(server, network, from), network)
}

// NewClient speaks over any connection, and closes it when the test ends.
func NewClient(t testing.TB, conn net.Conn, network string) *Client {
	t.Cleanup(func() { conn.Close() })
	return &Client{Conn: conn, t: t, stream: network != "udp"}
}

// Query returns a query without RD. It has an OPT record if it is given options, which may be nil.
func Query(name string, t uint16, options ...dns.EDNS0) *dns.Msg {
	m := new(dns.Msg).SetQuestion(name, t)
	if m.RecursionDesired = false; options != nil {
		m.SetEdns0(1232, false)
	}
	for _, option := range options {
		if option != nil {
			m.IsEdns0().Option = append(m.IsEdns0().Option, option)
		}
	}
	return m
}

// Pack encodes a message.
func Pack(t testing.TB, m *dns.Msg) []byte {
	t.Helper()
	packet, err := m.Pack()
	if err != nil {
		t.Fatal(err)
	}
	return packet
}

// Frame puts a packet's length before it.
func Frame(packet []byte) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...)
}

// Send sends one packet.
func (c *Client) Send(packet []byte) {
	c.t.Helper()
	if c.stream {
		packet = Frame(packet)
	}
	if _, err := c.Write(packet); err != nil {
		c.t.Fatalf("sending: %v", err)
	}
}

func (c *Client) read(patience time.Duration) error {
	_ = c.SetReadDeadline(time.Now().Add(patience)) // Read fails too
	c.Packet = make([]byte, dns.MaxMsgSize)
	if !c.stream {
		size, err := c.Read(c.Packet)
		c.Packet = c.Packet[:size]
		return err
	}
	if _, err := io.ReadFull(c, c.Packet[:2]); err != nil {
		return err
	}
	c.Packet = c.Packet[:binary.BigEndian.Uint16(c.Packet)]
	_, err := io.ReadFull(c, c.Packet)
	return err
}

// Next returns the next message, or nil after silence.
func (c *Client) Next() *dns.Msg {
	c.t.Helper()
	err := c.read(Patience)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	m := new(dns.Msg)
	if err == nil {
		err = m.Unpack(c.Packet)
	}
	if err != nil {
		c.t.Fatalf("receiving: %v", err)
	}
	return m
}

// Receive returns the next message, which must come.
func (c *Client) Receive() *dns.Msg {
	c.t.Helper()
	m := c.Next()
	if m == nil {
		c.t.Fatal("no reply")
	}
	return m
}

// Ask sends a request and returns the reply.
func (c *Client) Ask(request *dns.Msg) *dns.Msg {
	c.t.Helper()
	c.Send(Pack(c.t, request))
	return c.Receive()
}

// UntilClosed waits for the server to close the connection, and returns how long that took.
func (c *Client) UntilClosed(patience time.Duration) time.Duration {
	c.t.Helper()
	start := time.Now()
	if err := c.read(patience); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("the connection is still open after %v (%v)", time.Since(start), err)
	}
	return time.Since(start)
}

// Option returns a reply's EDNS option of one type, or nil.
func Option[T dns.EDNS0](m *dns.Msg) (none T) {
	if opt := m.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if found, ok := option.(T); ok {
				return found
			}
		}
	}
	return none
}
