package dnssec

import (
	"cmp"
	"fmt"
	"time"

	"github.com/hail/hail/internal/wire"
)

const (
	maxTrust = 24 * time.Hour
	// badTrust is how long a broken chain is remembered. RFC 4035 §4.7.
	badTrust = 30 * time.Second
)

// trust is what the chain of trust says about one name.
type trust struct {
	Result
	// If the name is in a secure zone:
	zone wire.Name
	keys keyring
	// final says that no name below this one exists, so no zone starts there.
	final   bool
	expires time.Time
}

func (v *Validator) nearestAnchor(name wire.Name) (wire.Name, bool) {
	for ; v.anchors[name.Key()] == nil; name = name.Parent() {
		if name.IsRoot() {
			return name, false
		}
	}
	return name, true
}

// trustIn follows the chain from the nearest anchor down to a name, asking for
// DS at each label, since a stub cannot see where the cuts are. RFC 4035 §5.
func (c *check) trustIn(name wire.Name) trust {
	at, ok := c.nearestAnchor(name)
	if !ok {
		return trust{Result: Result{Indeterminate, fmt.Errorf("no trust anchor covers %v", name)}}
	}
	t := c.remember(at, func() trust {
		prints := fingerprints(c.anchors[at.Key()])
		if prints == nil { // whoever set the anchor wants no unchecked data from there
			return trust{Result: unchecked(fmt.Errorf("the trust anchor for %v has an unknown algorithm", at))}
		}
		return c.enter(at, prints, c.now.Add(maxTrust))
	})
	for t.Verdict == Secure && !t.final && below(name, at) {
		at = oneBelow(at, name)
		t = c.remember(at, func() trust { return c.descend(t, at) })
	}
	return t
}

// remember learns about a name once for each reply, and keeps that for later replies while it lasts.
func (c *check) remember(name wire.Name, learn func() trust) trust {
	t, known := c.trusts[name.Key()]
	if !known {
		t, known = c.cache.Get(name.Key(), c.now)
	}
	if !known {
		if t = learn(); t.Verdict == Bogus {
			t.expires = c.now.Add(badTrust)
		}
		// One reply's greed must not spoil the zone for the others.
		if t.expires.After(c.now) && c.work.exceeded == nil {
			c.cache.Put(name.Key(), t, t.size(), t.expires)
		}
	}
	c.trusts[name.Key()] = t
	return t
}

func (t trust) size() (bytes int) {
	for _, dnskeys := range t.keys {
		for _, dnskey := range dnskeys {
			bytes += 64 + len(dnskey)
		}
	}
	return bytes
}

// limit ends t no later than the set that it rests on.
func (t *trust) limit(now time.Time, set *rrset) {
	if end := now.Add(time.Duration(set.ttl) * time.Second); end.Before(t.expires) {
		t.expires = end
	}
}

// enter fetches a zone's keys, which a key with a known fingerprint must have signed. RFC 4035 §5.2.
func (c *check) enter(zone wire.Name, prints []fingerprint, expires time.Time) trust {
	if len(prints) == 0 {
		return trust{Result: insecure("%v is signed only with unknown algorithms", zone), expires: expires}
	}
	reply, err := c.fetch(zone, wire.TypeDNSKEY)
	if err != nil {
		return trust{Result: unchecked(err)}
	}
	set := group(reply.Answers).find(zone, wire.TypeDNSKEY)
	if set == nil {
		return trust{Result: bogus("%v should be signed, but has no DNSKEY records", zone)}
	}
	t := trust{zone: zone.Clone(), keys: keyring{}, expires: expires}
	for _, r := range set.records {
		t.keys.add(r.Clone().Data)
	}
	vouched := t.keys.vouchedFor(prints, zone, &c.work)
	if len(vouched) == 0 {
		return trust{Result: bogus("no DNSKEY of %v matches its DS records or trust anchor", zone)}
	}
	t.Result = c.verify(set, zone, vouched)
	t.limit(c.now, set)
	return t
}

// descend learns whether a zone starts at a name just below one in a secure zone.
func (c *check) descend(t trust, name wire.Name) trust {
	reply, err := c.fetch(name, wire.TypeDS)
	if err != nil {
		return trust{Result: unchecked(err)}
	}
	answer := group(reply.Answers)
	set := cmp.Or(answer.find(name, wire.TypeDS), answer.redirection(name), answer.find(name, wire.TypeCNAME))
	if set == nil {
		return c.withoutDS(t, name, group(reply.Authority))
	}
	t.Result = c.verify(set, t.zone, t.keys)
	t.limit(c.now, set)
	switch {
	case t.Verdict != Secure || set.kind != wire.TypeDS: // an alias is never a cut
		return t
	case set.expanded: // RFC 4592 §4.6
		return trust{Result: bogus("%v comes from a wildcard", set)}
	}
	return c.enter(name, withoutWeak(fingerprints(set.records)), t.expires)
}

// withoutDS tells an unsigned delegation from a name that is no cut at all.
func (c *check) withoutDS(t trust, name wire.Name, authority section) trust {
	fault := bogus("no proof that %v has no DS record", name)
	for _, set := range authority {
		if set.kind != wire.TypeNSEC && set.kind != wire.TypeNSEC3 {
			continue
		}
		if set.result = c.verify(set, t.zone, t.keys); set.result.Verdict == Secure {
			t.limit(c.now, set)
		} else {
			fault = set.result
		}
	}
	t.Result = c.prove(func(e evidence) Result {
		state, types := e.about(name)
		switch {
		case state != exists:
			t.final = state == absent
			return nonexistent(e, name)
		case types.Has(wire.TypeDS) || types.Has(wire.TypeSOA):
			return Result{}
		case types.Has(wire.TypeNS): // RFC 6840 §4.4
			return insecure("%v is an unsigned zone", name)
		}
		return secure
	}, t.zone, authority)
	t.Result = cmp.Or(t.Result, fault)
	return t
}

func (c *check) fetch(name wire.Name, kind wire.Type) (*wire.Message, error) {
	if !c.work.query() {
		return nil, c.work.exceeded
	}
	reply, err := c.config.Ask(c.ctx, wire.Question{Name: name, Type: kind, Class: wire.ClassIN})
	if err == nil {
		err = failure(reply)
	}
	if err != nil {
		return nil, fmt.Errorf("%v %v: %w", name, kind, err)
	}
	return reply, nil
}

func failure(reply *wire.Message) error {
	if rcode := reply.RCode(); rcode != wire.RCodeNoError && rcode != wire.RCodeNXDomain {
		return fmt.Errorf("the server answers %v", rcode)
	}
	return nil
}
