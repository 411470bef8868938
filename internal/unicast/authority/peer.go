package authority

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/hail/hail/internal/unicast/tsig"
	"github.com/hail/hail/internal/wire"
)

func dial(ctx context.Context, network string, peer Peer) (net.Conn, error) {
	var dialer net.Dialer
	if source := netip.AddrPortFrom(peer.Source, 0); peer.Source.IsValid() && network == "udp" {
		dialer.LocalAddr = net.UDPAddrFromAddrPort(source)
	} else if peer.Source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(source)
	}
	return dialer.DialContext(ctx, network, peer.Address.String())
}

// call is one request to a peer, and its reply.
type call struct {
	peer    Peer
	network string
	request wire.Message
	// patience is how long to wait for the connection, and for each message.
	patience time.Duration

	conn      net.Conn
	signature *tsig.Session
	buffer    []byte
	parser    wire.Parser
}

// refusalError is a reply that says no, as opposed to silence.
type refusalError struct{ code wire.RCode }

func (e refusalError) Error() string { return "the reply is " + e.code.String() }

// ask sends the request and gives each message of the reply to take, which must keep nothing of it.
func (a *Authority) ask(ctx context.Context, c call, take func(*wire.Message) error) (err error) {
	dialing, cancel := context.WithTimeout(ctx, c.patience)
	defer cancel()
	if c.conn, err = a.Dial(dialing, c.network, c.peer); err != nil {
		return err
	}
	defer c.conn.Close()
	defer context.AfterFunc(ctx, func() { c.conn.Close() })()
	if err := c.send(); err != nil {
		return err
	}
	for transfer, last := wire.WatchTransfer(&c.request), false; !last; {
		packet, reply, err := c.receive()
		if err != nil {
			return err
		}
		last = transfer.Ends(reply)
		if c.signature != nil {
			err = c.signature.Verify(packet, reply, last, time.Now())
		}
		if code := reply.RCode(); code != wire.RCodeNoError && err != nil {
			return fmt.Errorf("%w, and %w", refusalError{code}, err)
		} else if code != wire.RCodeNoError {
			return refusalError{code}
		}
		if err == nil {
			err = take(reply)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *call) send() error {
	var id [2]byte
	_, _ = rand.Read(id[:]) // it cannot fail
	c.request.ID = binary.BigEndian.Uint16(id[:])
	packet, _ := c.request.Append(nil, wire.Unicast) // a question and an SOA always fit
	if c.peer.Key != nil {
		c.signature = tsig.NewSession(c.peer.Key)
		packet = c.signature.Sign(packet, 0, time.Now())
	}
	if c.network == "tcp" {
		packet = append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...)
	}
	c.buffer = make([]byte, wire.MaxMessage)
	_ = c.conn.SetDeadline(time.Now().Add(c.patience)) // Write fails too
	_, err := c.conn.Write(packet)
	return err
}

var errStrayReply = errors.New("the reply is to another request")

func (c *call) receive() ([]byte, *wire.Message, error) {
	_ = c.conn.SetDeadline(time.Now().Add(c.patience)) // Read fails too
	packet, err := c.read()
	if err != nil {
		return nil, nil, err
	}
	reply, err := c.parser.Parse(packet, wire.Unicast)
	if err != nil {
		return nil, nil, fmt.Errorf("the reply is malformed: %w", err)
	}
	// Later messages of a transfer may leave the question out. RFC 5936 §2.2.1.
	asked := c.request.Questions[0]
	if reply.ID != c.request.ID || !reply.Flags.Has(wire.FlagQR) ||
		len(reply.Questions) > 0 && (!reply.Questions[0].Name.Equal(asked.Name) || reply.Questions[0].Type != asked.Type) {
		return nil, nil, errStrayReply
	}
	return packet, reply, nil
}

func (c *call) read() ([]byte, error) {
	if c.network == "udp" {
		size, err := c.conn.Read(c.buffer)
		return c.buffer[:size], err
	}
	if _, err := io.ReadFull(c.conn, c.buffer[:2]); err != nil {
		return nil, err
	}
	packet := c.buffer[:binary.BigEndian.Uint16(c.buffer)]
	_, err := io.ReadFull(c.conn, packet)
	return packet, err
}

func (s *served) question(t wire.Type) []wire.Question {
	return []wire.Question{{Name: s.origin, Type: t, Class: wire.ClassIN}}
}
