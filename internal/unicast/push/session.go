package push

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

const (
	// patience is how long a server may be silent while it owes a response. RFC 8490 §5.1.1.
	patience = 30 * time.Second
	// steadyTime is how long a session must last for its loss to count as the first.
	steadyTime = time.Minute
	// maxIDs leaves some of a session's message IDs free.
	maxIDs = 60_000
	// maxUnsent bounds what waits for a server that does not read.
	maxUnsent = 16 << 20
)

// wanted keeps an idle session just long enough for the next query of a burst,
// and notices a dead one as soon as polling would. RFC 8765 §6.8.
var wanted = dso.Timeouts{Inactivity: 5 * time.Second, Keepalive: 15 * time.Minute}

var errNotReading = errors.New("the server does not read what is sent")

// session is the connection to one server. RFC 8490.
type session struct {
	client  *Client
	server  Server
	cancel  context.CancelFunc
	conn    net.Conn // nil while dialling
	address transport.Server

	established time.Time
	closed      bool
	unsent      []byte
	writing     bool

	byID   map[uint16]*subscription
	byName map[wire.Key][]*subscription
	bytes  int
	// awaited has the requests that have had no response, with the type of each.
	awaited map[uint16]dso.Type
	lastID  uint16

	timer                          *time.Timer
	timeouts                       dso.Timeouts
	lastMessage, owedSince, idleAt time.Time
}

// sessionWithRoom returns nil if a limit is reached. RFC 8765 §6.1 has subscriptions share a session.
func (c *Client) sessionWithRoom(server Server) *session {
	s := c.sessions[server]
	switch {
	case s != nil && len(s.byID)+len(s.awaited) < maxIDs:
		return s
	case s != nil || len(c.sessions) >= maxSessions:
		return nil
	}
	ctx, cancel := context.WithCancel(c.ctx)
	s = &session{
		client: c, server: server, cancel: cancel,
		byID: map[uint16]*subscription{}, byName: map[wire.Key][]*subscription{}, awaited: map[uint16]dso.Type{},
	}
	c.sessions[server] = s
	go s.run(ctx, s.request(dso.Keepalive(wanted)).AppendFrame(nil))
	return s
}

// run connects, and then reads until the session ends.
func (s *session) run(ctx context.Context, greeting []byte) {
	conn, address, err := s.client.config.Dial(ctx, s.server)
	if err == nil && !s.connected(conn, address) {
		conn.Close()
		return
	}
	if err == nil { // all else waits until this has established the session. RFC 8490 §5.1.
		_, err = conn.Write(greeting)
	}
	for buffer := []byte(nil); err == nil; {
		if buffer, err = transport.ReadFrame(conn, buffer); err == nil {
			s.locked(func() { s.receive(buffer) })
		}
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("the server closed the connection")
	}
	s.locked(func() { s.fail(err, 0) })
}

func (s *session) connected(conn net.Conn, address transport.Server) (needed bool) {
	s.locked(func() { s.conn, s.address, s.owedSince, needed = conn, address, time.Now(), true })
	return needed
}

// locked runs f unless the session is over, and then sets the timer for what f has left.
func (s *session) locked(f func()) {
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	if !s.closed {
		f()
		s.schedule()
	}
}

// request takes an ID that is not in use. RFC 8490 §5.5.2.
func (s *session) request(primary dso.TLV) dso.Message {
	s.lastID++
	for s.lastID == 0 || s.byID[s.lastID] != nil || s.awaited[s.lastID] != 0 {
		s.lastID++
	}
	if len(s.awaited) == 0 {
		s.owedSince = time.Now()
	}
	s.awaited[s.lastID] = primary.Type
	return dso.Message{ID: s.lastID, TLVs: []dso.TLV{primary}}
}

func (s *session) subscribe(sub *subscription) {
	request, name := s.request(dso.Subscribe(sub.question)), sub.question.Name.Key()
	sub.session, sub.id = s, request.ID
	s.byID[sub.id], s.byName[name] = sub, append(s.byName[name], sub)
	s.send(request)
	s.schedule()
}

func (s *session) unsubscribe(sub *subscription) {
	sub.leave()
	s.send(dso.Message{TLVs: []dso.TLV{dso.Unsubscribe(sub.id)}})
	s.schedule()
}

func (s *session) remove(sub *subscription) {
	name := sub.question.Name.Key()
	if s.byName[name] = slices.DeleteFunc(s.byName[name], func(other *subscription) bool { return other == sub }); len(s.byName[name]) == 0 {
		delete(s.byName, name)
	}
	if delete(s.byID, sub.id); len(s.byID) == 0 {
		s.idleAt = time.Now()
	}
}

func (s *session) send(m dso.Message) {
	s.unsent, s.lastMessage = m.AppendFrame(s.unsent), time.Now()
	s.flush()
}

// flush writes in the background, since nothing may block under the lock.
func (s *session) flush() {
	if s.writing || s.established.IsZero() || len(s.unsent) == 0 {
		return
	}
	frames := s.unsent
	s.unsent, s.writing = nil, true
	go func() {
		_, err := s.conn.Write(frames)
		s.locked(func() {
			if s.writing = false; err != nil {
				s.fail(err, 0)
			} else {
				s.flush()
			}
		})
	}()
}

// schedule sets the timer for the next thing that time alone brings about.
func (s *session) schedule() {
	if s.closed {
		return
	}
	due, _ := s.next()
	if s.timer == nil {
		s.timer = time.AfterFunc(dso.Forever, func() { s.locked(s.tick) })
	}
	s.timer.Reset(time.Until(due))
}

func (s *session) tick() {
	if due, act := s.next(); !time.Now().Before(due) {
		act()
	}
}

func (s *session) next() (due time.Time, act func()) {
	switch {
	case len(s.unsent) > maxUnsent:
		return time.Now(), func() { s.abort(errNotReading, 0) }
	case len(s.byID) == 0: // RFC 8490 §6.4.1
		return s.idleAt.Add(min(s.timeouts.Inactivity, wanted.Inactivity)), func() { s.close() }
	case s.conn == nil: // dialling has its own limits
		return time.Now().Add(dso.Forever), func() {}
	case len(s.awaited) > 0:
		return s.owedSince.Add(patience), func() { s.abort(transport.ErrTimeout, 0) }
	}
	// RFC 8490 §6.5.1
	return s.lastMessage.Add(min(s.timeouts.Keepalive, wanted.Keepalive)), func() { s.send(s.request(dso.Keepalive(wanted))) }
}

// close ends the session gracefully. Its subscriptions are left with no server. RFC 8490 §5.3.
func (s *session) close() (orphans []*subscription) {
	for _, sub := range s.byID {
		sub.leave()
		orphans = append(orphans, sub)
	}
	s.closed = true
	delete(s.client.sessions, s.server)
	if s.cancel(); s.timer != nil {
		s.timer.Stop()
	}
	if !s.established.IsZero() {
		s.client.stats.Sessions--
	}
	if s.conn != nil {
		go s.conn.Close() // the closing alert may have to wait
	}
	return orphans
}

// fail closes the session and moves its subscriptions on. The server is left
// alone for the time given, or for longer if it keeps failing. RFC 8490 §6.6.3.
func (s *session) fail(err error, delay time.Duration) {
	c, now := s.client, time.Now()
	if c.ctx.Err() == nil {
		c.complain(s.server, err)
	}
	c.penalise(scope{Server: s.server}, func(p *penalty) {
		if p.step = min(max(2*p.step, leastDelay), mostDelay); !s.established.IsZero() && now.Sub(s.established) >= steadyTime {
			p.step = 0
		}
		p.backoff = now.Add(p.step)
		p.impose(delay)
	})
	for _, sub := range s.close() {
		sub.place()
	}
}

// abort is fail with a reset. RFC 8490 §5.3.1.
func (s *session) abort(err error, delay time.Duration) {
	if secured, ok := s.conn.(*tls.Conn); ok {
		dso.Abort(secured)
	}
	s.fail(err, delay)
}
