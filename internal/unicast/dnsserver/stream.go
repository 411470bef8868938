package dnsserver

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
	"time"
)

const (
	// KeepaliveUnit is the unit of the timeout in edns-tcp-keepalive. RFC 7828 §3.1.
	KeepaliveUnit = 100 * time.Millisecond
	// MaxKeepalive is the longest timeout that the option can state.
	MaxKeepalive = 0xffff * KeepaliveUnit

	// leastIdle gives a client that was promised nothing the time to send its query.
	leastIdle = time.Second

	maxPendingPerStream = 100
	readSize            = 2048     // grows as a longer message arrives
	writeSize           = 32 << 10 // of replies gathered before a write
)

// stream is a TCP or TLS connection. RFC 7766.
type stream struct {
	server    *Server
	conn      net.Conn
	socket    net.Conn // under conn's TLS, if it has any
	client    netip.AddrPort
	transport Transport
	ctx       context.Context
	cancel    context.CancelFunc

	writing  sync.Mutex
	muted    bool // guarded by writing. Nothing may follow a Retry Delay.
	detached sync.WaitGroup

	mu          sync.Mutex
	pending     int
	idleSince   time.Time
	partial     bool // a message has begun to arrive
	partialFrom time.Time
	promised    time.Duration // by edns-tcp-keepalive; 0 if nothing was
	session     *session      // nil before the first DSO message; only the reader sets it
}

// ServeConn serves a client's connection in the background, and closes it. A
// non-nil config makes it TLS.
func (s *Server) ServeConn(conn net.Conn, client netip.AddrPort, config *tls.Config) {
	c := &stream{server: s, conn: conn, socket: conn, client: plain(client), transport: TCP}
	if !s.admit(c.client.Addr()) {
		conn.Close()
		return
	}
	if config != nil {
		c.conn, c.transport = tls.Server(conn, config), TLS
	}
	s.run(conn, func() {
		defer c.conn.Close() // for TLS, with a closing alert
		defer s.connections.remove(c.client.Addr())
		c.serve()
	})
}

func plain(client netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(client.Addr().Unmap().WithZone(""), client.Port())
}

func (c *stream) serve() {
	c.ctx, c.cancel = context.WithCancel(c.server.ctx)
	defer c.cancel()
	config := c.server.config.Load()
	_ = c.conn.SetWriteDeadline(c.server.Now().Add(config.IdleTimeout + config.IOTimeout)) // for a handshake

	err := c.readRequests()
	if c.session != nil {
		c.session.end(err)
	}
	if errors.Is(err, io.EOF) {
		// The client may have closed only its own direction, and be waiting.
		defer time.AfterFunc(config.IOTimeout, c.cancel).Stop()
	} else {
		c.cancel()
	}
	c.detached.Wait()
}

func (c *stream) readRequests() error {
	in := make([]byte, 0, readSize)
	for progressed := true; ; {
		c.await(progressed, len(in) > 0)
		size, err := c.conn.Read(in[len(in):cap(in)])
		in = in[:len(in)+size]
		rest, answerErr := c.answerAll(in)
		if err != nil || answerErr != nil {
			if errors.Is(err, os.ErrDeadlineExceeded) && len(rest) > 0 {
				c.tooSlow()
			}
			return errors.Join(err, answerErr)
		}
		switch progressed = len(rest) < len(in); {
		case len(rest) == 0 && cap(in) > readSize:
			in = make([]byte, 0, readSize)
		case len(rest) == cap(in):
			in = slices.Grow(in, len(in))
		case progressed:
			in = append(in[:0], rest...)
		}
	}
}

var errNoRequest = errors.New("the message is not a request")

// answerAll answers each whole message, with as few writes as it can. RFC 7766 §6.2.1.1, §8.
func (c *stream) answerAll(in []byte) (rest []byte, err error) {
	x := c.server.exchanges.Get().(*Exchange)
	defer c.server.exchanges.Put(x)
	x.Client, x.Transport, x.Now, x.link = c.client, c.transport, c.server.Now(), c

	out, sound := x.buffer[:0], true
	for sound && err == nil && len(in) >= lengthPrefix {
		end := lengthPrefix + int(binary.BigEndian.Uint16(in))
		if end > len(in) {
			break
		}
		if packet := in[lengthPrefix:end]; c.transport == TLS && c.isForSession(packet) {
			err = c.session.receive(packet)
		} else {
			out, sound = x.answer(out, packet)
		}
		if in = in[end:]; len(out) >= writeSize {
			out, err = out[:0], c.send(out)
			x.Now = c.server.Now()
		}
	}
	if x.buffer = out; len(out) > 0 && err == nil {
		err = c.send(out)
	}
	if !sound { // the framing cannot be trusted any longer
		err = errNoRequest
	}
	return in, err
}

func (c *stream) send(frames []byte) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	return c.write(frames)
}

// write needs c.writing.
func (c *stream) write(frames []byte) error {
	if c.muted {
		return nil
	}
	_ = c.conn.SetWriteDeadline(c.server.Now().Add(c.server.config.Load().IOTimeout)) // Write fails too
	_, err := c.conn.Write(frames)
	if err != nil {
		if errors.Is(err, os.ErrDeadlineExceeded) {
			c.tooSlow()
		}
		c.socket.Close() // half a message may have gone, and a closing alert would wait just as long
		c.cancel()
	}
	return err
}

func (c *stream) tooSlow() {
	if s, slow := c.server, &c.server.Counters.SlowConnections; slow.Count(s.Now()) {
		s.log.Warn("closing a slow connection", "client", c.client.Addr(), "limit", s.config.Load().IOTimeout, "total", slow.Total())
	}
}

// await sets the deadline for the next read. Only a whole message restarts
// the clocks, so a trickle of bytes holds nothing open. RFC 7766 §6.2.3.
func (c *stream) await(progressed, partial bool) {
	now := c.server.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	if progressed {
		c.idleSince = now
	}
	if progressed || !c.partial {
		c.partialFrom = now
	}
	c.partial = partial
	c.setDeadline()
}

func (c *stream) setDeadline() {
	var deadline time.Time
	switch config := c.server.config.Load(); {
	case c.session != nil && c.session.established:
		deadline = c.session.deadline(config)
	case c.partial:
		deadline = c.partialFrom.Add(config.IOTimeout)
	case c.pending > 0:
	case c.promised > 0:
		deadline = c.idleSince.Add(c.promised)
	default:
		shrunk := c.server.connections.shrink(config.IdleTimeout, config.MaxConnections)
		deadline = c.idleSince.Add(max(shrunk, min(leastIdle, config.IdleTimeout)))
	}
	_ = c.conn.SetReadDeadline(deadline) // Read fails too
}

func (c *stream) promise(config *Config) time.Duration {
	timeout := c.server.connections.shrink(min(config.KeepaliveTimeout, MaxKeepalive), config.MaxConnections).Truncate(KeepaliveUnit)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session != nil && c.session.established {
		c.session.abort(errTwoKeepalives)
	}
	// Zero asks the client to close (RFC 7828 §3.3.2), but its next queries may be on their way.
	c.promised = max(timeout, KeepaliveUnit)
	return timeout
}

func (c *stream) detach() (route, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.pending == maxPendingPerStream {
		return route{}, false
	}
	c.pending++
	c.detached.Add(1)
	return route{c.ctx, c.send, c.finished}, true
}

func (c *stream) finished() {
	defer c.detached.Done()
	now := c.server.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pending--
	c.idleSince = now
	c.setDeadline()
}
