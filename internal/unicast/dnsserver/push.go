package dnsserver

import (
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/wire"
)

// Source is a [Handler] that also offers DNS Push, which is served on every
// TLS connection. RFC 8765.
//
// Its methods, and stop, are called from the server's goroutines with none of
// the locks that a [Subscription] takes.
type Source interface {
	Handler
	// Subscribe starts telling sub what answers its question: what does so now,
	// and then each change. A name without records is no error.
	//
	// To refuse, it returns NOTAUTH, REFUSED or SERVFAIL. Otherwise stop is
	// called once when the subscription is over, for whatever reason.
	Subscribe(sub *Subscription) (stop func(), refusal wire.RCode)
	// Reconfirm says that a client believes a record to be stale. RFC 8765 §6.5.
	Reconfirm(client netip.AddrPort, r wire.Record)
}

// PushConfig is the settings of DNS Push.
type PushConfig struct {
	Enabled bool
	// Timeouts are the longest that a client is granted. Keepalive must be at least [dso.MinKeepaliveInterval].
	Timeouts dso.Timeouts

	MaxSubscriptions, MaxSubscriptionsPerSession int
	// MaxQueue bounds the bytes that wait to be sent to one client, and MaxQueues those for all.
	MaxQueue, MaxQueues int
}

func defaultPushConfig() PushConfig {
	return PushConfig{
		Enabled:          true,
		Timeouts:         dso.Timeouts{Inactivity: dso.DefaultTimeout, Keepalive: time.Hour}, // RFC 8490 §6.5.2
		MaxSubscriptions: 200_000, MaxSubscriptionsPerSession: 50_000,
		MaxQueue: 8 << 20, MaxQueues: 256 << 20,
	}
}

// Subscription is one client's standing question. Its methods never block, may
// be called from any goroutine, and do nothing once it is over. They keep the
// records that they are given, and pass over any that do not answer the question.
type Subscription struct {
	Question wire.Question
	Client   netip.AddrPort

	session *session
	id      uint16
	stop    func() // guarded by session.sending
	over    bool   // guarded by session.mu
}

// Add tells the client of a record, or of its new TTL.
func (sub *Subscription) Add(r wire.Record) { sub.Tell(dso.Change{Op: dso.Add, Record: r}) }

// Remove tells the client that a record has gone.
func (sub *Subscription) Remove(r wire.Record) { sub.Tell(dso.Change{Op: dso.Remove, Record: r}) }

// Tell sends several changes together.
func (sub *Subscription) Tell(changes ...dso.Change) { sub.session.tell([]*Subscription{sub}, changes) }

// End tells the client why the subscription cannot go on. RFC 8490 §5.6.
func (sub *Subscription) End(reason wire.RCode) {
	sub.session.mu.Lock()
	defer sub.session.mu.Unlock()
	sub.session.cancel(sub, reason)
}

// Tell sends changes to several subscriptions, so that a client with more than
// one of them hears of each change only once. RFC 8765 §6.3.1.
func Tell(subs iter.Seq[*Subscription], changes []dso.Change) {
	bySession := map[*session][]*Subscription{}
	for sub := range subs {
		bySession[sub.session] = append(bySession[sub.session], sub)
	}
	for s, subs := range bySession {
		s.tell(subs, changes)
	}
}

// Subscriptions is the number of those that are active.
func (s *Server) Subscriptions() int { return int(s.sessions.subscriptions.Load()) }

// subject is what no two of a session's subscriptions may share.
type subject struct {
	name  wire.Key
	kind  wire.Type
	class wire.Class
}

func subjectOf(q wire.Question) subject { return subject{q.Name.Key(), q.Type, q.Class} }

// subscribe answers a SUBSCRIBE. RFC 8765 §6.2.
func (s *session) subscribe(request dso.Message) (dso.Message, error) {
	q, err := request.TLVs[0].Question()
	if err != nil || q.Type.IsMeta() && q.Type != wire.TypeANY {
		return s.malformed(request), nil //nolint:nilerr // the client is told, and the session goes on
	}
	if s.subjects[subjectOf(q)] {
		return dso.Message{}, errDuplicate
	}
	if !s.admitSubscription() {
		return refusal(request, wire.RCodeServFail), nil
	}
	sub := &Subscription{Question: q, Client: s.client, session: s, id: request.ID}
	var code wire.RCode
	if sub.stop, code = s.source.Subscribe(sub); code != wire.RCodeNoError {
		s.server.sessions.subscriptions.Add(-1)
		s.silence(sub)
		return refusal(request, code), nil
	}
	s.subscriptions[sub.id], s.subjects[subjectOf(q)] = sub, true
	return request.Reply(wire.RCodeNoError), nil
}

func refusal(request dso.Message, code wire.RCode) dso.Message {
	return request.Reply(code, dso.RetryDelay(dso.DelayAfter(code)))
}

func (s *session) admitSubscription() bool {
	server, config := s.server, s.server.config.Load().Push
	if server.sessions.subscriptions.Add(1) <= int64(config.MaxSubscriptions) && len(s.subscriptions) < config.MaxSubscriptionsPerSession {
		return true
	}
	server.sessions.subscriptions.Add(-1)
	if over := &server.Counters.OverSubscriptions; over.Count(server.Now()) {
		server.log.Warn("too many subscriptions", "client", s.client.Addr(), "limit", config.MaxSubscriptions,
			"limit_per_connection", config.MaxSubscriptionsPerSession, "total", over.Total())
	}
	return false
}

// unsubscribe reports whether the subscription was still there. It needs s.sending.
func (s *session) unsubscribe(sub *Subscription) bool {
	if sub == nil || s.subscriptions[sub.id] != sub {
		return false
	}
	s.silence(sub)
	delete(s.subscriptions, sub.id)
	delete(s.subjects, subjectOf(sub.Question))
	s.server.sessions.subscriptions.Add(-1)
	sub.stop()
	return true
}

func (s *session) silence(sub *Subscription) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sub.over = true
}

// tell queues the changes that concern any of some subscriptions.
func (s *session) tell(subs []*Subscription, changes []dso.Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, change := range changes {
		concerned := func(sub *Subscription) bool {
			return !sub.over && change.Concerns(sub.Question) && change.Name.Equal(sub.Question.Name)
		}
		if change.Fits() {
			if slices.ContainsFunc(subs, concerned) {
				s.enqueue(change)
			}
			continue
		}
		for _, sub := range subs {
			if concerned(sub) { // the client can still ask in the ordinary way
				s.cancel(sub, wire.RCodeServFail)
			}
		}
	}
}
