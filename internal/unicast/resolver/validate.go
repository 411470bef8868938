package resolver

import (
	"context"

	"github.com/hail/hail/internal/unicast/dnssec"
	"github.com/hail/hail/internal/wire"
)

func (r *Resolver) askForKeys(ctx context.Context, q wire.Question) (*wire.Message, error) {
	query := NewQuery(q, true)
	reply, err := r.Exchange(ctx, query)
	// The validator keeps the keys that are good. A forged one must not linger here.
	r.distrust(query)
	return reply, err
}

// distrust lets a cached reply last no longer than a failure. RFC 4035 §4.7.
func (r *Resolver) distrust(query *wire.Message) {
	key, _ := keyOf(query)
	for _, key.bits = range []queryBits{key.bits, key.bits | bitRD} {
		r.cache.Shorten(key, r.config.Now().Add(failureLife))
	}
}

// Validate judges a reply that was fetched with DO set, as [dnssec.Validator.Validate] does.
func (r *Resolver) Validate(ctx context.Context, reply *wire.Message) (*wire.Message, dnssec.Result) {
	return r.validator.Validate(ctx, reply)
}

func (r *Resolver) exchangeAndValidate(ctx context.Context, query *wire.Message) (*wire.Message, dnssec.Result, error) {
	reply, err := r.Exchange(ctx, query)
	if err != nil {
		return nil, dnssec.Result{}, err
	}
	reply, result := r.Validate(ctx, reply)
	if result.Rejected() {
		r.distrust(query)
		r.mu.Lock()
		r.stats.Rejected++
		r.mu.Unlock()
	}
	return reply, result, context.Cause(ctx)
}

// ExchangeValidated is [Resolver.Exchange] as a validating resolver does it.
// Secure data gets AD, rejected data becomes SERVFAIL, and a query with CD is
// not validated. RFC 4035 §3.2, RFC 6840 §5.8.
func (r *Resolver) ExchangeValidated(ctx context.Context, query *wire.Message) (reply *wire.Message, err error) {
	asked, upstream := bitsOf(query), clone(query)
	upstream.Flags |= wire.FlagCD
	upstream.SetEDNS(wire.EDNS{DO: true})
	var result dnssec.Result
	if asked&bitCD != 0 {
		reply, err = r.Exchange(ctx, upstream)
	} else {
		reply, result, err = r.exchangeAndValidate(ctx, upstream)
	}
	if err != nil {
		return nil, err
	}

	reply.Flags = reply.Flags&^(wire.FlagAD|wire.FlagCD) | query.Flags&wire.FlagCD
	edns, hasEDNS := reply.EDNS()
	switch {
	case result.Rejected():
		r.config.Log.Debug("withholding an answer", "verdict", result.Verdict, "reason", result.Reason)
		flags := reply.Flags&^reply.Flags.RCode().Flags() | wire.RCodeServFail.Flags()
		reply, edns.HighRCode = &wire.Message{ID: reply.ID, Flags: flags, Questions: reply.Questions}, 0
	case result.Verdict == dnssec.Secure && asked&bitAD != 0:
		reply.Flags |= wire.FlagAD
	}
	if edns.DO = asked&bitDO != 0; hasEDNS {
		reply.SetEDNS(edns)
	}
	if !edns.DO { // RFC 4035 §3.2.1
		dropRecords(reply, func(section wire.Section, record wire.Record) bool {
			wanted := section == wire.Answer && record.Type == query.Questions[0].Type
			return !wanted && (isProof(record.Type) || record.Type == wire.TypeDNSKEY)
		})
	}
	return reply, nil
}
