package dnsserver

import (
	"time"
	"unsafe"

	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/wire"
)

// smallQueue is what a session may queue however much the others have, so
// that slow clients cannot crowd out one that keeps up.
const smallQueue = 64 << 10

// backlog is what waits to be sent on a session, in this order.
type backlog struct {
	changes   []dso.Change
	bytes     int // of the changes
	cancelled []cancellation
	dismissal *dso.Message
}

type cancellation struct {
	sub    *Subscription
	reason wire.RCode
}

// enqueue adds a change. A client that is too far behind is sent away, since
// it must never miss a change without knowing. It needs s.mu.
func (s *session) enqueue(change dso.Change) {
	if s.leaving {
		return
	}
	server, config := s.server, s.server.config.Load()
	size := change.Size() + int(unsafe.Sizeof(change))
	s.backlog.changes, s.backlog.bytes = append(s.backlog.changes, change), s.backlog.bytes+size
	total := server.sessions.queued.Add(int64(size))
	if s.backlog.bytes <= config.Push.MaxQueue && (total <= int64(config.Push.MaxQueues) || s.backlog.bytes <= smallQueue) {
		s.wake()
		return
	}
	if over := &server.Counters.OverPushQueue; over.Count(server.Now()) {
		server.log.Warn("too many changes wait for a subscriber", "client", s.client.Addr(),
			"limit", config.Push.MaxQueues, "limit_per_connection", config.Push.MaxQueue, "total", over.Total())
	}
	s.dismiss(wire.RCodeServFail, dso.DelayAfter(wire.RCodeServFail))
}

// cancel ends one subscription. It needs s.mu.
func (s *session) cancel(sub *Subscription, reason wire.RCode) {
	if !sub.over && !s.leaving {
		sub.over, s.backlog.cancelled = true, append(s.backlog.cancelled, cancellation{sub, reason})
		s.wake()
	}
}

// dismiss tells the client to leave, and when to come back. It needs s.mu. RFC 8490 §6.6.1.
func (s *session) dismiss(reason wire.RCode, delay time.Duration) {
	if !s.leaving {
		s.takeBacklog()
		s.backlog.dismissal = &dso.Message{RCode: reason, TLVs: []dso.TLV{dso.RetryDelay(delay)}}
		s.wake()
		s.leaving, s.dismissedAt = true, s.server.Now()
	}
}

// takeBacklog needs s.mu.
func (s *session) takeBacklog() (b backlog) {
	b, s.backlog = s.backlog, backlog{}
	s.server.sessions.queued.Add(-int64(b.bytes))
	return b
}

// wake has the backlog sent. A quiet session has no goroutine but its reader. It needs s.mu.
func (s *session) wake() {
	if s.woken {
		return
	}
	s.woken = true
	s.detached.Go(func() {
		for s.stayAwake() {
			s.sending.Lock()
			_ = s.flush(nil) // a failure closes the connection, which the reader notices
			s.sending.Unlock()
		}
	})
}

func (s *session) stayAwake() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.woken = len(s.backlog.changes)+len(s.backlog.cancelled) > 0 || s.backlog.dismissal != nil
	return s.woken
}

// flush sends some frames and then the backlog. It needs s.sending.
func (s *session) flush(out []byte) (err error) {
	s.mu.Lock()
	b := s.takeBacklog()
	s.mu.Unlock()

	for len(b.changes) > 0 {
		if out, b.changes = dso.AppendPush(out, b.changes); len(out) >= writeSize {
			if out, err = out[:0], s.send(out); err != nil {
				return err
			}
		}
	}
	for _, c := range b.cancelled {
		if s.unsubscribe(c.sub) {
			out = refusal(dso.Message{ID: c.sub.id}, c.reason).AppendFrame(out)
		}
	}
	if b.dismissal != nil {
		out = b.dismissal.AppendFrame(out)
	}
	if len(out) > 0 {
		s.writing.Lock()
		err = s.write(out)
		s.muted = s.muted || b.dismissal != nil
		s.writing.Unlock()
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastMessage, s.subscribed = s.server.Now(), len(s.subscriptions) > 0
	s.setDeadline()
	return err
}
