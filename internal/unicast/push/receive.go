package push

import (
	"errors"
	"fmt"
	"time"

	"github.com/hail/hail/internal/unicast/dso"
	"github.com/hail/hail/internal/wire"
)

// leastRetry keeps a server that refuses with no delay from making us spin.
const leastRetry = 5 * time.Second

// The fatal errors of a server. RFC 8490 §5.3.1.
var (
	errUnexpected    = errors.New("the server sent a message that none may send")
	errShortInterval = errors.New("the server asks for keepalives more often than every 10 s")
)

func (s *session) receive(packet []byte) {
	if !dso.Is(packet) {
		s.abort(errUnexpected, brokenDelay)
		return
	}
	s.lastMessage = time.Now()
	m, err := dso.Parse(packet)
	switch {
	case m.Response && s.established.IsZero() && m.RCode != wire.RCodeNoError: // whatever else it holds. RFC 8490 §5.1.1.
		s.fail(fmt.Errorf("the server answers DSO with %v", m.RCode), brokenDelay)
		return
	case err != nil:
	case m.Response:
		err = s.response(m)
	case m.ID != 0:
		err = s.decline(m)
	default:
		err = s.heed(m)
	}
	if err != nil {
		s.abort(err, brokenDelay)
	}
}

// decline answers a request, of which we know none that a server may make. RFC 8490 §5.4.5.
func (s *session) decline(request dso.Message) error {
	if request.TLVs[0].Type.Known() {
		return errUnexpected
	}
	s.send(request.Reply(wire.RCodeDSOTypeNI))
	return nil
}

// heed acts on a unidirectional message.
func (s *session) heed(m dso.Message) error {
	switch primary := m.TLVs[0]; primary.Type {
	case dso.TypeKeepalive:
		return s.adopt(primary)
	case dso.TypeRetryDelay: // RFC 8490 §6.6.1
		delay, err := primary.Delay()
		if err == nil {
			s.fail(fmt.Errorf("the server ends the session with %v, for %v", m.RCode, delay), delay)
		}
		return err
	case dso.TypePush:
		changes, err := primary.Changes()
		s.apply(changes)
		return err
	}
	return errUnexpected
}

func (s *session) adopt(keepalive dso.TLV) (err error) {
	if s.timeouts, err = keepalive.Timeouts(); err == nil && s.timeouts.Keepalive < dso.MinKeepaliveInterval {
		return errShortInterval // RFC 8490 §6.5.2
	}
	return err
}

func (s *session) response(m dso.Message) error {
	asked, sub := s.awaited[m.ID], s.byID[m.ID]
	delete(s.awaited, m.ID)
	s.owedSince = time.Now()
	switch {
	case asked == dso.TypeKeepalive:
		keepalive, ok := m.Find(dso.TypeKeepalive)
		if !ok {
			return errUnexpected
		}
		if s.established.IsZero() {
			s.established = time.Now()
			s.client.stats.Sessions++
			s.flush()
		}
		return s.adopt(keepalive)
	case m.ID == 0 || s.established.IsZero() || asked == 0 && m.RCode == wire.RCodeNoError: // RFC 8490 §5.5.2
		return errUnexpected
	case sub == nil: // it has crossed our UNSUBSCRIBE
	case m.RCode == wire.RCodeNoError:
		sub.accept()
	default:
		s.refused(sub, m)
	}
	return nil
}

// refused moves on a subscription that the server will not take, or has cancelled. RFC 8765 §6.2.2, RFC 8490 §5.6.
func (s *session) refused(sub *subscription, m dso.Message) {
	delay, at := dso.DelayAfter(m.RCode), scope{Server: s.server}
	if tlv, ok := m.Find(dso.TypeRetryDelay); ok {
		if stated, err := tlv.Delay(); err == nil {
			delay = max(stated, leastRetry)
		}
	}
	if sub.accepted {
		at.only = sub.question.Name.Key()
	} else if m.RCode == wire.RCodeNotAuth {
		at.only = sub.offer.Zone
	}
	s.client.complain(s.server, fmt.Errorf("%v %v: the server answers %v", sub.question.Name, sub.question.Type, m.RCode))
	s.client.penalise(at, func(p *penalty) { p.impose(delay) })
	sub.leave()
	sub.discover() // the name may lie in another zone now
}

// apply passes over what nobody has subscribed to. RFC 8765 §6.3.1.
func (s *session) apply(changes []dso.Change) {
	altered := map[*subscription]bool{}
	for _, change := range changes {
		for _, sub := range s.byName[change.Name.Key()] {
			// Before the response, a change can only be for an earlier subscription.
			if sub.accepted && change.Concerns(sub.question) {
				altered[sub] = sub.apply(change) || altered[sub]
			}
		}
	}
	for sub, isAltered := range altered {
		if isAltered {
			sub.changed()
		} else {
			sub.notify() // a TTL may differ, or this may be the first that is known
		}
	}
	if s.bytes > maxSessionBytes || s.client.bytes > maxBytes {
		for _, sub := range s.byID {
			sub.drop()
		}
		s.fail(errLimit, brokenDelay)
	}
}
