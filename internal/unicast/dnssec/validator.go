package dnssec

import (
	"context"
	"errors"
	"time"

	"github.com/hail/hail/internal/unicast/lru"
	"github.com/hail/hail/internal/wire"
)

const cacheBytes = 4 << 20

// Config is what a Validator needs. All of it is required.
type Config struct {
	// Anchors are DS or DNSKEY records.
	Anchors []wire.Record
	// Ask puts a question to a recursive server, with DO and CD set.
	Ask func(context.Context, wire.Question) (*wire.Message, error)
	// Now ages cached keys, and Date is the time at which signatures must be valid.
	Now, Date func() time.Time
}

// Validator checks replies, and caches the keys that it has authenticated. It
// is safe for concurrent use.
type Validator struct {
	config  Config
	anchors map[wire.Key][]wire.Record
	cache   *lru.Cache[wire.Key, trust]
}

// New returns a Validator.
func New(config Config) *Validator {
	v := &Validator{config: config, anchors: map[wire.Key][]wire.Record{}, cache: lru.New[wire.Key, trust](cacheBytes)}
	for _, anchor := range config.Anchors {
		v.anchors[anchor.Name.Key()] = append(v.anchors[anchor.Name.Key()], anchor)
	}
	return v
}

// Forget drops all cached keys.
func (v *Validator) Forget() { v.cache.Clear() }

// check is the validation of one reply.
type check struct {
	*Validator
	ctx    context.Context
	now    time.Time
	date   uint32
	work   budget
	trusts map[wire.Key]trust
	hashes map[hashedName]string

	answer, authority section
}

// Validate judges the reply to a query that had DO set. It also returns a copy
// without duplicates and with no TTL that outlasts its signature. If that is
// Secure, so is every set in its answer and authority sections.
func (v *Validator) Validate(ctx context.Context, reply *wire.Message) (*wire.Message, Result) {
	c := &check{
		Validator: v, ctx: ctx, now: v.config.Now(), date: uint32(v.config.Date().Unix()),
		trusts: map[wire.Key]trust{}, hashes: map[hashedName]string{},
		answer: group(reply.Answers), authority: group(reply.Authority),
	}
	result := c.reply(reply)
	if c.work.exceeded != nil {
		result = Result{Bogus, c.work.exceeded}
	}
	clean := *reply
	clean.Answers = c.answer.tidy(reply.Answers, result)
	clean.Authority = c.authority.tidy(reply.Authority, result)
	return &clean, result
}

func (c *check) reply(reply *wire.Message) Result {
	if len(reply.Questions) != 1 || reply.Questions[0].Class != wire.ClassIN {
		return Result{Indeterminate, errors.New("only questions of class IN are validated")}
	}
	q := reply.Questions[0]
	if err := failure(reply); err != nil {
		if _, anchored := c.nearestAnchor(q.Name); !anchored {
			return Result{Indeterminate, err}
		}
		return unchecked(err)
	}
	if result := c.eachSet(); result.Rejected() {
		return result
	}
	if q.Type == wire.TypeRRSIG && len(reply.Answers) > 0 { // RFC 4035 §2.2
		return Result{Indeterminate, errors.New("signatures are not themselves signed")}
	}
	return c.followAliases(q, reply.RCode())
}

// tidy removes duplicates and caps TTLs. From a secure reply it drops the sets that are not.
func (s section) tidy(records []wire.Record, whole Result) []wire.Record {
	sets := map[setKey]*rrset{}
	for _, set := range s {
		sets[set.setKey] = set
	}
	var kept []wire.Record
	seen := map[wire.Identity]bool{}
	for _, r := range records {
		set := sets[keyOf(r)]
		isSecure := set != nil && set.result.Verdict == Secure
		if seen[r.Identity()] || whole.Verdict == Secure && set != nil && !isSecure {
			continue
		}
		if seen[r.Identity()] = true; isSecure {
			r.TTL = min(r.TTL, set.ttl)
		}
		kept = append(kept, r)
	}
	return kept
}
