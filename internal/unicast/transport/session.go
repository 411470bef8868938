package transport

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"strings"
	"time"

	"github.com/hail/hail/internal/wire"
)

const (
	// linger is how long an idle connection is kept when its server has named
	// no timeout: enough for a look-up's next step. RFC 7766 §6.2.3.
	linger = time.Second
	// maxPipelined keeps free IDs easy to find. More queries open another connection.
	maxPipelined = 4096
	// paddingBlock hides the length of the name asked. RFC 8467 §4.1.
	paddingBlock = 128
)

// session is a TCP or TLS connection on which queries are pipelined, and may
// be answered in any order. RFC 7766 §6.2.1.
type session struct {
	client   *Client
	server   Server
	outgoing chan []byte
	// ctx ends with the session, and its cause says why.
	ctx    context.Context
	cancel context.CancelCauseFunc

	calls     map[uint16]*call
	answered  bool
	idleLimit time.Duration
	idle      *time.Timer
}

// call is a query that waits for its reply.
type call struct {
	query *wire.Message
	done  chan struct{}
	reply *Reply
	err   error
	// retry says that the connection ended after it had shown that the server works.
	retry bool
}

func (c *Client) exchangeShared(ctx context.Context, server Server, query *wire.Message) (*Reply, error) {
	for {
		// A server may close a connection at any moment. RFC 7766 §6.2.4.
		reply, retry, err := c.callOnce(ctx, server, query)
		if !retry || ctx.Err() != nil {
			return reply, err
		}
	}
}

func (c *Client) callOnce(ctx context.Context, server Server, query *wire.Message) (reply *Reply, retry bool, err error) {
	call := &call{query: forStream(*query, server.Protocol), done: make(chan struct{})}
	s := c.join(server, call)
	defer s.leave(call)
	packet, err := pack(call.query)
	if err != nil {
		return nil, false, err
	}
	for outgoing := s.outgoing; ; outgoing = nil {
		select {
		case outgoing <- packet:
		case <-call.done:
			return call.reply, call.retry, call.err
		case <-ctx.Done():
			if err = explain(ctx, nil); errors.Is(err, ErrTimeout) {
				c.mu.Lock()
				s.retire() // the peer may be gone without a word
				c.mu.Unlock()
			}
			return nil, false, err
		}
	}
}

// forStream adds the options that belong on a connection, and never in a datagram. RFC 7828 §3.2.1.
func forStream(query wire.Message, protocol Protocol) *wire.Message {
	edns, ok := query.EDNS()
	if !ok {
		return &query
	}
	edns.Options = edns.Options.With(wire.OptionKeepalive, "")
	query.SetEDNS(edns)
	if protocol == TLS {
		const optionHeader = 4
		packet, _ := query.Append(nil, wire.Unicast)
		missing := -(len(packet) + optionHeader) & (paddingBlock - 1)
		edns.Options = edns.Options.With(wire.OptionPadding, wire.Data(strings.Repeat("\x00", missing)))
		query.SetEDNS(edns)
	}
	return &query
}

// join gives a call its ID, on the server's open session or on a new one.
func (c *Client) join(server Server, pending *call) *session {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.sessions[server]
	if s == nil || len(s.calls) >= maxPipelined {
		s = &session{client: c, server: server, outgoing: make(chan []byte), calls: map[uint16]*call{}, idleLimit: linger}
		s.ctx, s.cancel = context.WithCancelCause(context.Background())
		if c.sessions == nil {
			c.sessions = map[Server]*session{}
		}
		c.sessions[server] = s
		go s.run()
	}
	s.stopIdle()
	id := randomID()
	for s.calls[id] != nil {
		id = randomID()
	}
	pending.query.ID, s.calls[id] = id, pending
	return s
}

// leave starts the idle time once the last call is over.
func (s *session) leave(call *call) {
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	if s.calls[call.query.ID] == call {
		delete(s.calls, call.query.ID)
	}
	if len(s.calls) > 0 || s.idle != nil {
		return
	}
	if s.client.sessions[s.server] != s || !s.answered {
		s.end(net.ErrClosed)
		return
	}
	var idle *time.Timer
	idle = time.AfterFunc(s.idleLimit, func() {
		s.client.mu.Lock()
		defer s.client.mu.Unlock()
		if s.idle == idle {
			s.end(net.ErrClosed)
		}
	})
	s.idle = idle
}

func (s *session) stopIdle() {
	if s.idle != nil {
		s.idle.Stop()
		s.idle = nil
	}
}

// retire lets the calls under way finish, and sends new ones elsewhere.
func (s *session) retire() {
	if s.client.sessions[s.server] == s {
		delete(s.client.sessions, s.server)
	}
}

func (s *session) end(cause error) {
	s.retire()
	s.stopIdle()
	s.cancel(cause)
	for _, call := range s.calls {
		call.err, call.retry = cause, s.answered && !errors.Is(cause, net.ErrClosed)
		close(call.done)
	}
	clear(s.calls)
}

func (s *session) run() {
	conn, err := s.client.dial(s.ctx, s.server)
	if err == nil {
		context.AfterFunc(s.ctx, func() { conn.Close() })
		go s.write(conn)
	}
	for err == nil {
		var packet []byte
		if packet, err = conn.receive(); err == nil {
			err = s.deliver(packet)
		}
	}
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	s.end(explain(s.ctx, err))
}

// write leaves a broken connection to the reader, which first takes the replies that did arrive.
func (s *session) write(conn conn) {
	for {
		select {
		case packet := <-s.outgoing:
			if conn.send(packet) != nil {
				return
			}
		case <-s.ctx.Done():
			return
		}
	}
}

func (s *session) deliver(packet []byte) error {
	if len(packet) < wire.HeaderSize {
		return wire.ErrShortHeader
	}
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	id := binary.BigEndian.Uint16(packet)
	call := s.calls[id]
	if call == nil {
		return nil // its caller has given up
	}
	delete(s.calls, id)
	if call.reply, call.err = accept(s.server, call.query, packet, true); call.err == nil {
		s.answered = true
		s.heedKeepalive(call.reply)
	}
	close(call.done)
	return nil
}

// heedKeepalive plans to close before the server would. RFC 7828 §3.2.2.
func (s *session) heedKeepalive(reply *Reply) {
	edns, _ := reply.EDNS()
	value, _ := edns.Options.Find(wire.OptionKeepalive)
	timeout, ok := KeepaliveTimeout(value)
	switch {
	case !ok:
		s.idleLimit = linger
	case timeout == 0:
		s.retire()
	default:
		s.idleLimit = timeout - min(timeout/4, time.Second)
	}
}

// KeepaliveTimeout reads the value of a server's keepalive option. RFC 7828 §3.1.
func KeepaliveTimeout(value wire.Data) (time.Duration, bool) {
	if len(value) != 2 {
		return 0, false
	}
	return time.Duration(binary.BigEndian.Uint16([]byte(value))) * 100 * time.Millisecond, true
}
