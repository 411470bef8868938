package zonefile

import (
	"regexp"
	"slices"
	"strings"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// The TTLs of RFC 6762 §10.
const (
	hostTTL  = 120 // for records that have a host name as their name or in their data
	otherTTL = 75 * 60
)

// largestMulticastRecord is what 9,000 bytes leave after the IPv6, UDP and DNS headers. RFC 6762 §17.
const largestMulticastRecord = 9000 - 40 - 8 - wire.HeaderSize

// Local is the domain of Multicast DNS. RFC 6762 §3.
var Local = wire.MustParseName("local")

var markPattern = regexp.MustCompile(`(?i)(?:^|;)\s*hail\s*:\s*([^;\s]*)`)

// MulticastSet is the records of one name and type, to be published on a link.
type MulticastSet struct {
	// Unique sets are probed for, and their records have CacheFlush set. RFC 6762 §2.
	Unique bool
	// Records are distinct, and have one TTL.
	Records []wire.Record
	// Position is that of the first record.
	Position Position

	marked bool
}

// ReadMulticast reads a file for Multicast DNS, whose origin is local. unless
// the source gives one. The sets come in the file's order, and are nil if the
// report has errors.
func ReadMulticast(source Source) ([]MulticastSet, *Report) {
	if source.Origin == nil {
		source.Origin = &Local
	}
	m := multicastReader{report: new(Report), index: map[setKey]int{}, seen: map[wire.Identity]bool{}}
	(&reader{report: m.report, onRecord: m.add, onComment: m.strayComment}).read(source)
	m.finish()
	if m.report.Errors > 0 {
		return nil, m.report
	}
	return m.sets, m.report
}

type setKey struct {
	name wire.Key
	kind wire.Type
}

type multicastReader struct {
	report *Report
	sets   []MulticastSet
	index  map[setKey]int
	seen   map[wire.Identity]bool
}

func (m *multicastReader) add(r *Record) {
	if !r.Stated {
		r.TTL = multicastTTL(r.Record)
	}
	if !m.admit(r) {
		return
	}
	key := setKey{r.Name.Key(), r.Type}
	if _, known := m.index[key]; !known {
		m.index[key] = len(m.sets)
		m.sets = append(m.sets, MulticastSet{Unique: r.Type != wire.TypePTR || r.Name.IsReverse(), Position: r.Position})
	}
	set := &m.sets[m.index[key]]
	m.mark(set, r)
	if id := r.Identity(); !m.seen[id] {
		m.seen[id] = true
		set.Records = append(set.Records, r.Record)
	}
}

func multicastTTL(r wire.Record) uint32 {
	if r.Type.IsAddress() || r.Type == wire.TypeSRV || r.Type == wire.TypeHINFO || r.Type == wire.TypeCNAME ||
		r.Type == wire.TypeMX || r.Type == wire.TypePTR && r.Name.IsReverse() {
		return hostTTL
	}
	return otherTTL
}

func (m *multicastReader) admit(r *Record) bool {
	switch {
	case r.Type == wire.TypeSOA || r.Type == wire.TypeNS:
		m.report.Warnf(r.Position, "the %v record is left out: Multicast DNS has no zones", r.Type) // RFC 6762 §12
	case r.Type == wire.TypeNSEC:
		m.report.Warnf(r.Position, "the NSEC record is left out: the responder makes its own") // RFC 6762 §6.1
	case r.Type.IsMeta():
		m.report.Errorf(r.Position, "type %s cannot be published", rrtext.Type(r.Type))
	case r.Class != wire.ClassIN:
		m.report.Errorf(r.Position, "class %v cannot be published, only IN", r.Class)
	case r.TTL == 0:
		m.report.Errorf(r.Position, "in Multicast DNS a TTL of 0 withdraws the record") // RFC 6762 §10.1
	case r.Name.Size()+wire.RecordOverhead+len(r.Data) > largestMulticastRecord:
		m.report.Errorf(r.Position, "%d bytes of data do not fit in a Multicast DNS packet", len(r.Data))
	default:
		if !r.Name.Within(Local) && !r.Name.IsReverse() {
			m.report.Warnf(r.Position, "%v is outside local., so few hosts will ask for it by multicast", r.Name)
		}
		return true
	}
	return false
}

// mark follows the comment "hail: unique" or "hail: shared".
func (m *multicastReader) mark(set *MulticastSet, r *Record) {
	for _, comment := range r.Comments {
		match := markPattern.FindStringSubmatch(comment)
		if match == nil {
			continue
		}
		switch unique := strings.EqualFold(match[1], "unique"); {
		case !unique && !strings.EqualFold(match[1], "shared"):
			m.report.Errorf(r.Position, `unknown mark %s: write "; hail: unique" or "; hail: shared"`, quote(match[1]))
		case set.marked && set.Unique != unique:
			m.report.Errorf(r.Position, "the %s set of %v is marked both unique and shared", rrtext.Type(r.Type), r.Name)
		default:
			set.Unique, set.marked = unique, true
		}
	}
}

func (m *multicastReader) strayComment(at Position, comment string) {
	if markPattern.MatchString(comment) {
		m.report.Errorf(at, `a "hail:" mark belongs at the end of a record's own line`)
	}
}

func (m *multicastReader) finish() {
	for _, set := range m.sets {
		first := set.Records[0]
		ttl := slices.MinFunc(set.Records, func(a, b wire.Record) int { return int(a.TTL) - int(b.TTL) }).TTL
		if slices.ContainsFunc(set.Records, func(r wire.Record) bool { return r.TTL != ttl }) {
			m.report.Warnf(set.Position, "the %s records of %v differ in TTL; all get %d", rrtext.Type(first.Type), first.Name, ttl)
		}
		for i := range set.Records {
			set.Records[i].TTL, set.Records[i].CacheFlush = ttl, set.Unique
		}
		alias, aliased := m.index[setKey{first.Name.Key(), wire.TypeCNAME}]
		if aliased && (first.Type != wire.TypeCNAME || len(set.Records) > 1) {
			m.report.Errorf(set.Position, "%v has a CNAME (%v) beside other data", first.Name, m.sets[alias].Position)
		}
	}
}
