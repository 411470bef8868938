package resolver

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/wire"
)

const maxAliases = 16

// Question is what a program wants to know.
type Question struct {
	Name  wire.Name
	Type  wire.Type
	Class wire.Class
	// Relative says that the name had no final dot, so the search list applies.
	Relative bool
	Validate bool
	// SkipUnusable denies an address of a family in which this machine has no routable address itself.
	SkipUnusable bool
	// LongLived has [Resolver.Watch] subscribe, where the zone offers DNS Push. RFC 8765.
	LongLived bool

	subscriber *subscriber
}

// Answer is what DNS says to a [Question]. Having no records is an answer too.
type Answer struct {
	// Aliases are the CNAME records that lead to Name.
	Aliases []wire.Record
	Name    wire.Name
	Records []wire.Record
	// NoSuchName says that Name has no records of any type.
	NoSuchName bool
	// Multicast says that an alias leads to a name that only the link can answer for.
	Multicast bool
	// TTL is how long all of this holds.
	TTL time.Duration
	// Security is set if validation was asked for. The records are given whatever it says.
	Security dnssec.Result
}

// Lookup answers a question from the hosts file or from DNS.
func (r *Resolver) Lookup(ctx context.Context, q Question) (Answer, error) {
	if answer, ok := r.fromHosts(q); ok {
		return answer, nil
	}
	if q.SkipUnusable && q.Type.IsAddress() && !r.canUse(q.Type) {
		return Answer{Name: q.Name, TTL: failureLife}, nil
	}
	if !q.Relative {
		return r.follow(ctx, q)
	}
	return r.search(ctx, q)
}

// search stops at a failure, after which a later suffix could give another
// host's records. A refusal is no failure: that server will never have the name.
func (r *Resolver) search(ctx context.Context, q Question) (Answer, error) {
	var best Answer
	var security dnssec.Result
	ttl, fault := maxLife, ErrMulticastName // stands until a name is answered
	for _, q.Name = range r.SearchList(q.Name) {
		answer, err := r.follow(ctx, q)
		if errors.Is(err, RCodeError(wire.RCodeRefused)) && !q.Validate {
			if fault != nil {
				fault = err
			}
			continue
		}
		if err != nil {
			return Answer{}, err
		}
		// The answer rests on every denial before it.
		ttl, security = min(ttl, answer.TTL), security.Worst(answer.Security)
		found := len(answer.Records) > 0 || answer.Multicast || !answer.NoSuchName && r.hasOtherFamily(ctx, q)
		if found || fault != nil || best.NoSuchName && !answer.NoSuchName {
			best = answer
		}
		if fault = nil; found {
			break
		}
	}
	best.TTL, best.Security = ttl, security
	return best, fault
}

func (r *Resolver) canUse(kind wire.Type) bool {
	if r.config.Addresses == nil {
		return true
	}
	own, err := r.config.Addresses()
	return err != nil || slices.ContainsFunc(own, func(addr net.Addr) bool {
		network, ok := addr.(*net.IPNet)
		return ok && network.IP.IsGlobalUnicast() && (network.IP.To4() != nil) == (kind == wire.TypeA)
	})
}

// SearchList returns the names that a relative name may stand for, in the order of resolv.conf(5).
func (r *Resolver) SearchList(name wire.Name) (names []wire.Name) {
	if r.IsMulticast(name) {
		return nil
	}
	settings := r.Settings()
	for _, suffix := range settings.Search {
		if full, err := name.Join(suffix); err == nil && full.Size() <= wire.MaxName && !r.IsMulticast(full) {
			names = append(names, full)
		}
	}
	if name.LabelCount() > settings.NDots {
		return slices.Insert(names, 0, name)
	}
	return append(names, name)
}

// hasOtherFamily keeps the searches for A and AAAA from ending at different hosts.
func (r *Resolver) hasOtherFamily(ctx context.Context, q Question) bool {
	if !q.Type.IsAddress() {
		return false
	}
	q.Type = wire.TypeA + wire.TypeAAAA - q.Type
	answer, err := r.follow(ctx, q)
	return err != nil || len(answer.Records) > 0
}

func (r *Resolver) fromHosts(q Question) (Answer, bool) {
	table, _ := r.hosts.load(0)
	records, found := table.answer(q)
	answer := Answer{Name: q.Name, Records: records, TTL: hostsTTL * time.Second}
	if found && q.Validate {
		answer.Security = dnssec.Result{Verdict: dnssec.Indeterminate, Reason: errors.New("the answer is this machine's own")}
	}
	return answer, found
}

// follow asks again wherever a reply stops at an alias, as an authoritative server's may.
func (r *Resolver) follow(ctx context.Context, q Question) (Answer, error) {
	answer := Answer{Name: q.Name, TTL: maxLife}
	for {
		s, err := r.ask(ctx, q, answer.Name)
		if err != nil {
			return Answer{}, fmt.Errorf("%v %v: %w", answer.Name, q.Type, err)
		}
		asked, reply := answer.Name, s.reply
		answer.Security = answer.Security.Worst(s.security)
		if !r.read(reply, q, &answer) {
			return Answer{}, fmt.Errorf("the aliases of %v loop, or number more than %d", q.Name, maxAliases)
		}
		life, stated := lifetime(reply, q.Type)
		if s.life > 0 {
			life = s.life
		} else if !stated {
			life = failureLife
		}
		denied := answer.NoSuchName || slices.ContainsFunc(reply.Authority, func(soa wire.Record) bool {
			return soa.Type == wire.TypeSOA && answer.Name.Within(soa.Name)
		})
		done := len(answer.Records) > 0 || answer.Multicast || denied || answer.Name.Equal(asked)
		if done && !answer.Multicast && !answer.Name.Equal(asked) && q.subscriber.knows(answer.Name, q.Type) {
			answer.Records, answer.NoSuchName, done = nil, false, false // the end of the chain is pushed, and may be newer
		}
		if answer.TTL = min(answer.TTL, life); done {
			return answer, nil
		}
	}
}

// RCodeError is a server's reason for giving no answer.
type RCodeError wire.RCode

func (e RCodeError) Error() string { return fmt.Sprintf("the server answers %v", wire.RCode(e)) }

func (r *Resolver) ask(ctx context.Context, q Question, name wire.Name) (s step, err error) {
	query := NewQuery(wire.Question{Name: name, Type: q.Type, Class: q.Class}, q.Validate)
	if q.subscriber != nil && !r.IsMulticast(name) {
		s, err = r.askSubscribed(ctx, q, query)
	} else {
		s, err = r.askOrdinary(ctx, q, query)
	}
	switch {
	case err != nil:
	case !isConclusive(s.reply.RCode()):
		err = RCodeError(s.reply.RCode())
	case !isAnswer(s.reply):
		err = errors.New("the server does not recurse, and does not have the zone")
	}
	return s, err
}

func (r *Resolver) askOrdinary(ctx context.Context, q Question, query *wire.Message) (s step, err error) {
	if q.Validate {
		s.reply, s.security, err = r.exchangeAndValidate(ctx, query)
	} else {
		s.reply, err = r.Exchange(ctx, query)
	}
	return s, err
}

// read takes from a reply only what lies on the way from the name asked. It fails if the aliases do not end.
func (r *Resolver) read(reply *wire.Message, q Question, answer *Answer) bool {
	for len(answer.Aliases) <= maxAliases {
		var alias *wire.Record
		seen := map[wire.Identity]bool{}
		for _, record := range reply.Answers {
			record.TTL = uint32(seconds(record.TTL) / time.Second)
			switch {
			case !record.Name.Equal(answer.Name) || record.Class != q.Class && q.Class != wire.ClassANY || seen[record.Identity()]:
			case record.Type == q.Type || q.Type == wire.TypeANY && record.Type != wire.TypeRRSIG:
				answer.Records, seen[record.Identity()] = append(answer.Records, record), true
			case record.Type == wire.TypeCNAME && alias == nil:
				alias = &record
			}
		}
		if len(answer.Records) > 0 || alias == nil {
			answer.NoSuchName = len(answer.Records) == 0 && reply.RCode() == wire.RCodeNXDomain
			return true
		}
		answer.Aliases = append(answer.Aliases, *alias)
		answer.Name, _ = alias.Target()
		// A server has no say about the link, whatever else its reply holds.
		if answer.Multicast = r.IsMulticast(answer.Name); answer.Multicast {
			return true
		}
	}
	return false
}
