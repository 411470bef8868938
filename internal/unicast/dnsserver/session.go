package dnsserver

import (
	"crypto/tls"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/wire"
)

const (
	// closingTime is the least that a client gets to close a session. RFC 8490 §6.4.1, §6.6.1.
	closingTime = 5 * time.Second
	// shutdownTime is how long a server that is closing waits for its clients to leave.
	shutdownTime = time.Second
	// Dismissed clients come back after restartDelay, one in each restartSpacing. RFC 8490 §6.6.1.1.
	// They are short because Apple's client takes the milliseconds for seconds.
	restartDelay, restartSpacing = 100 * time.Millisecond, time.Millisecond
)

// The fatal errors of a client. RFC 8490 §5.3.1.
var (
	errDuplicate     = errors.New("it repeats an active subscription or its ID")
	errUnexpected    = errors.New("it sent a DSO message that no client may send")
	errTwoKeepalives = errors.New("it used edns-tcp-keepalive within a DSO session")
	errDelinquent    = errors.New("it neither kept the session alive nor closed it")
)

// session is the state of DNS Stateful Operations on a stream. RFC 8490.
type session struct {
	*stream
	source Source
	gone   chan struct{}

	// sending keeps a response ahead of the changes that follow from it. It is taken before mu.
	sending       sync.Mutex
	subscriptions map[uint16]*Subscription
	subjects      map[subject]bool

	// The stream's mu guards the rest.
	established             bool
	timeouts                dso.Timeouts
	lastMessage, lastActive time.Time
	subscribed, wasBusy     bool
	backlog                 backlog
	woken                   bool
	leaving                 bool // nothing more is queued or answered
	dismissedAt             time.Time
}

// isForSession reports whether a message is for c.session, which it starts if need be.
func (c *stream) isForSession(packet []byte) bool {
	stateful := dso.Is(packet)
	if c.session == nil && !stateful {
		return false
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.server.Now()
	if c.session == nil {
		source, ok := c.server.handler.(Source)
		config := c.server.config.Load().Push
		if !ok || !config.Enabled {
			return false // and the answer is NOTIMP. RFC 8490 §5.1.1.
		}
		c.session = &session{
			stream: c, source: source, gone: make(chan struct{}), lastActive: now,
			subscriptions: map[uint16]*Subscription{}, subjects: map[subject]bool{},
			// RFC 8490 §6.2 starts both at 15 s, but Apple's client subscribes and then sends no Keepalive.
			timeouts: dso.Timeouts{Inactivity: dso.DefaultTimeout, Keepalive: max(config.Timeouts.Keepalive, dso.DefaultTimeout)},
		}
	}
	if c.session.lastMessage = now; !stateful {
		c.session.lastActive = now
	}
	return stateful || c.session.leaving
}

// receive acts on a message. An error ends the connection.
func (s *session) receive(packet []byte) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	s.mu.Lock()
	leaving, established := s.leaving, s.established
	s.mu.Unlock()
	if leaving { // RFC 8490 §6.6.1.1
		return nil
	}

	var reply dso.Message
	m, err := dso.Parse(packet)
	switch {
	case m.Response || m.ID == 0 && !established: // RFC 8490 §5.1, §5.5.2
		err = errUnexpected
	case m.ID == 0 && err == nil:
		err = s.heed(m.TLVs[0])
	case m.ID == 0: // RFC 8490 §5.5.3
	case s.subscriptions[m.ID] != nil:
		err = errDuplicate
	case err != nil:
		reply, err = s.malformed(m), nil
	default:
		reply, err = s.answer(m)
	}
	if err != nil {
		s.abort(err)
		return err
	}

	var out []byte
	if reply.Response {
		out = reply.AppendFrame(nil)
	}
	succeeded := reply.Response && reply.RCode == wire.RCodeNoError
	if succeeded && !established {
		s.server.sessions.add(s)
	}
	s.mu.Lock()
	s.established = established || succeeded
	if len(m.TLVs) == 0 || m.TLVs[0].Type != dso.TypeKeepalive { // RFC 8490 §6.3
		s.lastActive = s.lastMessage
	}
	s.mu.Unlock()
	return s.flush(out)
}

func (s *session) answer(request dso.Message) (dso.Message, error) {
	switch kind := request.TLVs[0].Type; {
	case kind == dso.TypeKeepalive:
		return s.keepalive(request), nil
	case kind == dso.TypeSubscribe:
		return s.subscribe(request)
	case kind.Known(): // RFC 8490 §5.4.1
		return dso.Message{}, errUnexpected
	}
	return request.Reply(wire.RCodeDSOTypeNI), nil // RFC 8490 §5.4.5
}

// heed acts on a unidirectional message.
func (s *session) heed(primary dso.TLV) error {
	switch primary.Type {
	case dso.TypeUnsubscribe:
		id, err := primary.Subscription()
		if err == nil {
			s.unsubscribe(s.subscriptions[id]) // it may have been refused meanwhile. RFC 8765 §6.4.1.
		}
		return err
	case dso.TypeReconfirm:
		record, err := primary.Record()
		if err == nil {
			s.source.Reconfirm(s.client, record)
		}
		return err
	}
	return errUnexpected
}

func (s *session) malformed(request dso.Message) dso.Message {
	s.server.Counters.Malformed.Count(s.server.Now())
	return refusal(request, wire.RCodeFormErr)
}

// keepalive grants what is asked, within the settings. RFC 8490 §7.1.
func (s *session) keepalive(request dso.Message) dso.Message {
	asked, err := request.TLVs[0].Timeouts()
	if err != nil {
		return s.malformed(request)
	}
	most := s.server.config.Load().Push.Timeouts
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timeouts.Inactivity = min(asked.Inactivity, most.Inactivity)
	if s.timeouts.Keepalive = most.Keepalive; asked.Keepalive >= dso.MinKeepaliveInterval {
		s.timeouts.Keepalive = min(asked.Keepalive, most.Keepalive)
	}
	return request.Reply(wire.RCodeNoError, dso.Keepalive(s.timeouts))
}

// deadline is when the client becomes delinquent. It needs s.mu. RFC 8490 §6.4.1, §6.5.1.
func (s *session) deadline(config *Config) time.Time {
	if s.leaving {
		return s.dismissedAt.Add(closingTime)
	}
	busy := s.subscribed || s.pending > 0
	if s.wasBusy && !busy {
		s.lastActive = s.server.Now()
	}
	s.wasBusy = busy
	deadline := s.lastMessage.Add(2 * s.timeouts.Keepalive)
	if idle := s.lastActive.Add(max(2*s.timeouts.Inactivity, closingTime)); !busy && idle.Before(deadline) {
		deadline = idle
	}
	if whole := s.partialFrom.Add(config.IOTimeout); s.partial && whole.Before(deadline) {
		deadline = whole
	}
	return deadline
}

// abort resets the connection. RFC 8490 §5.3.
func (s *session) abort(fault error) {
	if aborted := &s.server.Counters.AbortedSessions; aborted.Count(s.server.Now()) {
		s.server.log.Warn("aborting a client's session", "client", s.client.Addr(), "error", fault, "total", aborted.Total())
	}
	dso.Abort(s.conn.(*tls.Conn))
}

// end frees all that the session holds, once the reader has stopped.
func (s *session) end(readErr error) {
	s.mu.Lock()
	established := s.established
	s.leaving = true
	s.takeBacklog()
	s.mu.Unlock()
	if established && errors.Is(readErr, os.ErrDeadlineExceeded) && s.ctx.Err() == nil { // or else a write has closed it
		s.abort(errDelinquent)
	}
	s.sending.Lock()
	defer s.sending.Unlock()
	for _, sub := range s.subscriptions {
		s.unsubscribe(sub)
	}
	s.server.sessions.remove(s)
	close(s.gone)
}

// sessionTable holds a server's established sessions.
type sessionTable struct {
	subscriptions atomic.Int64
	queued        atomic.Int64 // bytes

	mu  sync.Mutex
	all map[*session]struct{}
}

func (t *sessionTable) add(s *session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.all == nil {
		t.all = map[*session]struct{}{}
	}
	t.all[s] = struct{}{}
}

func (t *sessionTable) remove(s *session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.all, s)
}

// dismiss sends every client away, to come back at a time of its own.
func (t *sessionTable) dismiss(reason wire.RCode) (dismissed []*session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for s := range t.all {
		s.mu.Lock()
		s.dismiss(reason, restartDelay+time.Duration(len(dismissed))*restartSpacing)
		s.mu.Unlock()
		dismissed = append(dismissed, s)
	}
	return dismissed
}

func (t *sessionTable) close() {
	patience := time.After(shutdownTime)
	for _, s := range t.dismiss(wire.RCodeNoError) {
		select {
		case <-s.gone:
		case <-patience:
			return
		}
	}
}
