package update

import (
	"cmp"
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/hail/hail/internal/wire"
)

// TakenError says which server has given a name to somebody else. It is [ErrTaken].
type TakenError struct{ Server netip.Addr }

func (e TakenError) Error() string { return ErrTaken.Error() + " on " + e.Server.String() }
func (e TakenError) Unwrap() error { return ErrTaken }

// Claim is one owner's records at a server. Those marked CacheFlush are unique,
// and have one name, which is then the claim's alone. The others are added to
// whatever is there. The zero Claim holds nothing. It is for one goroutine at a time.
//
// The first unique set, such as a service's SRV record, is the proof that the
// name is still ours: every change has it as a prerequisite.
type Claim struct {
	// held was acknowledged, and unsure was sent since with no word back.
	held, unsure []wire.Record
}

// Assert makes the server hold exactly these records for the claim, and
// returns how soon to do so again.
func (c *Client) Assert(ctx context.Context, claim *Claim, records []wire.Record) (renewIn time.Duration, err error) {
	// The name must be ours still, or free, or hold just what we would put there,
	// as it does after a crash or a lost reply. RFC 2136 §2.4.
	choices := [][]wire.Record{nameIsFree(records), proof(records)}
	if claim.held != nil {
		choices = slices.Insert(choices, 0, proof(claim.held))
	}
	var taken TakenError
	for i, prerequisites := range choices {
		unchanged := i == 0 && claim.unsure == nil && slices.Equal(claim.held, records)
		reply, err := c.send(ctx, prerequisites, c.changes(claim, records, unchanged))
		if err != nil {
			claim.unsure = records
			return 0, err
		}
		if reply.RCode() == wire.RCodeNoError {
			claim.held, claim.unsure = records, nil
			return c.renewal(reply.Message), nil
		}
		taken.Server = reply.Server.Addr.Addr()
	}
	claim.held, claim.unsure = nil, nil
	return 0, taken
}

func (c *Client) changes(claim *Claim, records []wire.Record, unchanged bool) (changes []wire.Record) {
	for _, r := range slices.Concat(claim.held, claim.unsure, records) {
		deletion := deleteRecord(r)
		if r.CacheFlush { // the whole set, with what an earlier run may have left there. RFC 2136 §2.5.2.
			deletion = wire.Record{Name: r.Name, Type: r.Type, Class: wire.ClassANY}
		}
		if !unchanged && (r.CacheFlush || !slices.ContainsFunc(records, r.Same)) && !slices.Contains(changes, deletion) {
			changes = append(changes, deletion)
		}
	}
	longest := uint32(min(c.TTL, c.Lease) / time.Second)
	for _, r := range records {
		r.TTL = min(cmp.Or(r.TTL, longest), longest)
		changes = append(changes, r)
	}
	return changes
}

// renewal comes at 80 to 85% of the lease. A server that ignores leases is
// visited as often, in case it has lost our records. RFC 9664 §5.2.
func (c *Client) renewal(reply *wire.Message) time.Duration {
	lease := c.Lease
	edns, _ := reply.EDNS()
	if granted, _ := edns.Options.Find(wire.OptionLease); len(granted) >= 4 {
		lease = time.Duration(granted.Uint32(0)) * time.Second
	}
	lease = max(lease, time.Second)
	return lease/100*80 + rand.N(lease/100*5)
}

// Release removes the claim's records, unless the name has become another's.
//
// A PTR record that points at another PTR set, as the list of service types
// does (RFC 6763 §9), is everybody's, and goes only once that set is empty.
func (c *Client) Release(ctx context.Context, claim *Claim) error {
	for _, records := range [][]wire.Record{claim.held, claim.unsure} {
		var own, common []wire.Record
		for _, r := range records {
			target, _ := r.Target()
			if isPointer(r) && slices.ContainsFunc(records, func(set wire.Record) bool { return isPointer(set) && set.Name.Equal(target) }) {
				common = append(common, r)
			} else {
				own = append(own, deleteRecord(r))
			}
		}
		if own == nil {
			continue
		}
		if _, err := c.send(ctx, proof(records), own); err != nil {
			return err
		}
		for _, r := range common {
			target, _ := r.Target()
			isEmpty := wire.Record{Name: target, Type: wire.TypePTR, Class: wire.ClassNONE} // RFC 2136 §2.4.3
			if _, err := c.send(ctx, []wire.Record{isEmpty}, []wire.Record{deleteRecord(r)}); err != nil {
				return err
			}
		}
	}
	claim.held, claim.unsure = nil, nil
	return nil
}

func isPointer(r wire.Record) bool { return r.Type == wire.TypePTR }
func isUnique(r wire.Record) bool  { return r.CacheFlush }

// deleteRecord is the change of RFC 2136 §2.5.4.
func deleteRecord(r wire.Record) wire.Record {
	return wire.Record{Name: r.Name, Type: r.Type, Class: wire.ClassNONE, Data: r.Data}
}

// nameIsFree is the prerequisite of RFC 2136 §2.4.5.
func nameIsFree(records []wire.Record) []wire.Record {
	if at := slices.IndexFunc(records, isUnique); at >= 0 {
		return []wire.Record{{Name: records[at].Name, Type: wire.TypeANY, Class: wire.ClassNONE}}
	}
	return nil
}

// proof is the prerequisite of RFC 2136 §2.4.2.
func proof(records []wire.Record) (set []wire.Record) {
	for _, r := range records {
		if r.TTL = 0; r.CacheFlush && (set == nil || r.SameSet(set[0])) {
			set = append(set, r)
		}
	}
	return set
}
