package resolver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hail/hail/internal/unicast/transport"
	"github.com/hail/hail/internal/wire"
)

const (
	// headStart is the longest that one server has a question to itself.
	headStart = time.Second
	// disgrace is how long a server that failed is asked last.
	disgrace = time.Minute
)

// health orders the servers.
type health struct {
	mu     sync.Mutex
	turn   int
	failed map[transport.Server]time.Time
}

func (h *health) order(s Settings, now time.Time) []transport.Server {
	h.mu.Lock()
	defer h.mu.Unlock()
	var sound, doubtful []transport.Server
	for i := range s.Servers {
		server := s.Servers[(i+h.turn)%len(s.Servers)]
		if at, failed := h.failed[server]; failed && now.Sub(at) < disgrace {
			doubtful = append(doubtful, server)
		} else {
			sound = append(sound, server)
		}
	}
	if h.turn++; !s.Rotate || h.turn >= len(s.Servers) {
		h.turn = 0
	}
	return append(sound, doubtful...)
}

func (h *health) note(server transport.Server, answered bool, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.failed == nil {
		h.failed = map[transport.Server]time.Time{}
	}
	if h.failed[server] = now; answered {
		delete(h.failed, server)
	}
}

func (h *health) clear() {
	h.mu.Lock()
	defer h.mu.Unlock()
	clear(h.failed)
}

// attempt is what came of asking one server.
type attempt struct {
	server transport.Server
	reply  *wire.Message
	err    error
}

// askServers goes round the servers until one gives a real answer. Those that
// reply with an error code are not asked again.
func (r *Resolver) askServers(ctx context.Context, s Settings, query *wire.Message) (*wire.Message, error) {
	servers := r.health.order(s, r.config.Now())
	var unhelpful *wire.Message
	var faults faultsError
	for round := 1; round <= s.Attempts && len(servers) > 0; round++ {
		// Some firewalls drop whatever has EDNS, so the last try goes without. RFC 6891 §6.2.2.
		if round > 1 && round == s.Attempts && errors.Is(faults, transport.ErrTimeout) && bitsOf(query)&bitDO == 0 {
			query = withoutEDNS(query)
		}
		attempts := r.race(ctx, servers, s.Timeout, query)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		servers, faults = nil, nil
		for _, a := range attempts {
			switch {
			case a.err != nil:
				servers, faults = append(servers, a.server), append(faults, fmt.Errorf("%v: %w", a.server, a.err))
			case isAnswer(a.reply):
				return a.reply, nil
			default:
				unhelpful = a.reply
			}
		}
		if unhelpful != nil {
			return unhelpful, nil
		}
	}
	return nil, faults
}

// race is one round. Each server starts when the one before it has failed or
// has used up its head start, and all that have started may still win.
func (r *Resolver) race(ctx context.Context, servers []transport.Server, timeout time.Duration, query *wire.Message) []attempt {
	round, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	finished := make(chan attempt, len(servers))
	var attempts []attempt
	for started := 0; len(attempts) < len(servers); {
		var next <-chan time.Time
		if started < len(servers) {
			server := servers[started]
			go func() {
				reply, err := r.askServer(round, server, query)
				finished <- attempt{server, reply, err}
			}()
			started++
			next = time.After(min(headStart, timeout/time.Duration(len(servers))))
		}
		select {
		case <-next:
		case a := <-finished:
			if attempts = append(attempts, a); a.err == nil && isAnswer(a.reply) {
				r.judge(servers, attempts)
				return attempts
			}
		}
	}
	return attempts
}

// judge sends to the back the servers that were ahead of the winner and gave no reply.
// An error code is held against none, since it may be due to the name.
func (r *Resolver) judge(servers []transport.Server, attempts []attempt) {
	winner := attempts[len(attempts)-1].server
	for _, server := range servers[:slices.Index(servers, winner)+1] {
		replied := slices.ContainsFunc(attempts, func(a attempt) bool { return a.server == server && a.err == nil })
		r.health.note(server, replied, r.config.Now())
	}
}

// askServer falls back from EDNS to plain DNS, and from UDP to TCP.
func (r *Resolver) askServer(ctx context.Context, server transport.Server, query *wire.Message) (*wire.Message, error) {
	for truncated := false; ; {
		reply, err := r.client.Exchange(ctx, server, query)
		_, sentEDNS := query.EDNS()
		switch {
		case err != nil && truncated:
			return nil, fmt.Errorf("the reply was truncated, and over TCP: %w", err)
		case err != nil:
			return nil, err
		case reply.Flags.Has(wire.FlagTC) && server.Protocol != transport.UDP:
			return nil, errors.New("the reply is truncated even over TCP")
		case reply.Flags.Has(wire.FlagTC): // RFC 7766 §5
			server.Protocol, truncated = transport.TCP, true
		case sentEDNS && rejectsEDNS(reply.Message):
			query = withoutEDNS(query)
		default:
			return reply.Message, nil
		}
	}
}

// rejectsEDNS knows the ways in which old servers do that. RFC 6891 §7.
func rejectsEDNS(reply *wire.Message) bool {
	_, knowsEDNS := reply.EDNS()
	rcode := reply.RCode()
	return rcode == wire.RCodeFormErr || rcode == wire.RCodeBadVers ||
		!knowsEDNS && (rcode == wire.RCodeNotImp || rcode == wire.RCodeServFail)
}

func withoutEDNS(query *wire.Message) *wire.Message {
	plain := *query
	plain.RemoveEDNS()
	return &plain
}

// isAnswer is false of an error code, and of the empty reply of a server that
// neither recurses nor has the zone.
func isAnswer(reply *wire.Message) bool {
	lame := reply.RCode() == wire.RCodeNoError && reply.Flags&(wire.FlagAA|wire.FlagRA) == 0 &&
		len(reply.Answers) == 0 && !slices.ContainsFunc(reply.Authority, hasType(wire.TypeSOA))
	return isConclusive(reply.RCode()) && !lame
}

// faultsError says on one line what went wrong with each server.
type faultsError []error

func (e faultsError) Unwrap() []error { return append([]error{ErrNoServer}, e...) }

func (e faultsError) Error() string {
	if len(e) == 0 {
		return ErrNoServer.Error() + ": none is configured"
	}
	texts := make([]string, len(e))
	for i, err := range e {
		texts[i] = err.Error()
	}
	return ErrNoServer.Error() + ": " + strings.Join(texts, "; ")
}
