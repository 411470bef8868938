package zone

import (
	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// LocalWarning is what a zone under local. draws. RFC 6762 §3, appendix G.
const LocalWarning = "names under local. belong to Multicast DNS, so most hosts will not ask a server for them"

// checkAliases takes the records of one name in the file's order, and blames
// the later of two that cannot stand together. RFC 1034 §3.6.2, RFC 6672 §2.4.
func (b *Builder) checkAliases(records []*staged) {
	var cname, dname, other *staged
	for _, r := range records {
		switch {
		case besideCNAME(r.Type):
		case r.Type == wire.TypeCNAME && cname != nil:
			b.checkRepeat(cname, r)
		case r.Type == wire.TypeCNAME:
			if cname = r; other != nil {
				b.reportAlias(r, other)
			}
		case cname != nil:
			b.reportAlias(r, cname)
		case r.Type == wire.TypeDNAME && dname != nil:
			b.checkRepeat(dname, r)
		case r.Type == wire.TypeDNAME:
			dname, other = r, r
		case other == nil:
			other = r
		}
	}
}

func (b *Builder) reportAlias(r, earlier *staged) {
	b.report.Errorf(r.at, "%v has a CNAME beside other data: see the %s record at %v", r.Name, rrtext.Type(earlier.Type), earlier.at)
}

func (b *Builder) checkRepeat(first, r *staged) {
	if !r.Same(first.Record) {
		b.report.Errorf(r.at, "%v has a second %v record; the first is at %v", r.Name, r.Type, first.at)
	}
}

// settleTTL gives a set its lowest TTL, as a client would. RFC 2181 §5.2.
func (b *Builder) settleTTL(set []*staged) {
	if set[0].Type == wire.TypeRRSIG { // each has the TTL of what it signs. RFC 4034 §3.
		return
	}
	lowest := set[0].TTL
	var odd *staged
	for _, r := range set {
		if lowest = min(lowest, r.TTL); odd == nil && r.TTL != set[0].TTL {
			odd = r
		}
	}
	if odd != nil {
		b.report.Warnf(odd.at, "the %s records of %v differ in TTL; all are served with %d", rrtext.Type(odd.Type), odd.Name, lowest)
		for _, r := range set {
			r.TTL = lowest
		}
	}
}

// advise warns of the usual slips, which show only in the whole zone.
func (b *Builder) advise(z *Zone) {
	if !z.apex.Has(wire.TypeNS) {
		b.report.Warnf(b.soa.at, "the zone %v has no NS record", z.origin)
	}
	if z.origin.Within(zonefile.Local) {
		b.report.Warnf(b.soa.at, LocalWarning)
	}
	if z.Signed() && len(z.nsec) == 0 && !z.UsesNSEC3() {
		b.report.Warnf(b.soa.at, "the zone is signed, but has no NSEC records and no NSEC3 records that match an NSEC3PARAM")
	}
	for i := range b.shards {
		for r := range b.shards[i].records(b.files) {
			if !z.hasCuts && r.Type.IsAddress() || !r.Name.Within(z.origin) {
				continue
			}
			if !z.hasCuts || b.checkVisible(z, r) {
				b.checkTarget(z, r)
			}
		}
	}
}

func (b *Builder) checkVisible(z *Zone, r staged) bool {
	match := z.Find(r.Name)
	switch match.Outcome {
	case Delegated:
		atCut := r.Type == wire.TypeNS || r.Type == wire.TypeDS || r.Type == wire.TypeNSEC || r.Type == wire.TypeRRSIG
		if r.Type.IsAddress() || atCut && r.Name.Equal(match.Node.Name()) {
			return true
		}
		b.report.Warnf(r.at, "the %s record of %v is hidden by the delegation of %v", rrtext.Type(r.Type), r.Name, match.Node.Name())
	case Redirected:
		b.report.Warnf(r.at, "the %s record of %v is hidden by the DNAME of %v", rrtext.Type(r.Type), r.Name, match.Node.Name())
	default:
		return true
	}
	return false
}

func (b *Builder) checkTarget(z *Zone, r staged) {
	target, isHost := Host(r.Record)
	isHost = isHost && r.Type != wire.TypeSVCB && r.Type != wire.TypeHTTPS // these may name an alias
	if r.Type == wire.TypeCNAME || r.Type == wire.TypePTR {
		target, _ = r.Target()
	}
	if target.IsRoot() || !target.Within(z.origin) {
		return
	}
	hasAddress := func(n Node) bool { return n.Has(wire.TypeA) || n.Has(wire.TypeAAAA) }
	switch match := z.Find(target); {
	case match.Outcome == Delegated:
		if r.Type == wire.TypeNS && target.Within(r.Name) && !hasAddress(z.Node(target)) {
			b.report.Warnf(r.at, "missing glue: the name server %v lies within its own zone, and has no A or AAAA record", target)
		}
	case match.Outcome == Missing:
		b.report.Warnf(r.at, "the %v target %v does not exist: is its record, or a final dot, missing?", r.Type, target)
	case !isHost || match.Outcome == Redirected:
	case match.Node.Has(wire.TypeCNAME): // RFC 2181 §10.3, RFC 2782
		b.report.Warnf(r.at, "the %v target %v is an alias, and should be the name that has the addresses", r.Type, target)
	case !hasAddress(match.Node):
		b.report.Warnf(r.at, "the %v target %v has no A or AAAA record", r.Type, target)
	}
}
