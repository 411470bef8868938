package zonefile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/hail/hail/internal/unicast/rrtext"
	"github.com/hail/hail/internal/wire"
)

// Listing writes a file's records as lines: each distinct record once, and none
// that lies outside the zone of its SOA.
type Listing struct {
	// Generic lines are those of [GenericLine], sorted. Others keep their order.
	Generic bool
	// Marks says of each record whether it is unique or shared, as [ReadMulticast] reads it.
	Marks bool

	apex    wire.Name
	records []wire.Record
}

// Add lists a record.
func (l *Listing) Add(r wire.Record) {
	if r.Type == wire.TypeSOA {
		l.apex = r.Name
	}
	l.records = append(l.records, r)
}

// Lines returns the listing.
func (l *Listing) Lines() (lines []string) {
	seen := map[wire.Identity]bool{}
	for _, r := range l.records {
		canonical := r
		canonical.Data = canonicalData(r)
		if id := canonical.Identity(); !seen[id] && r.Name.Within(l.apex) {
			seen[id], lines = true, append(lines, l.line(r))
		}
	}
	if l.Generic {
		slices.Sort(lines)
	}
	return lines
}

func (l *Listing) line(r wire.Record) string {
	switch {
	case l.Generic:
		return GenericLine(r)
	case !l.Marks:
		return Line(r)
	case r.CacheFlush:
		return Line(r) + "\t; hail: unique"
	}
	return Line(r) + "\t; hail: shared"
}

// Line writes a record in ASCII, in a form that reads back as the same record.
func Line(r wire.Record) string {
	kind, data := rrtext.Type(r.Type), rrtext.Data(r)
	if t, err := parseType(kind); err != nil || t != r.Type {
		kind = r.Type.String()
	}
	if !readsBack(r, data) {
		data = genericData(r.Data)
	}
	return fmt.Sprintf("%s\t%d\t%v\t%s\t%s", rrtext.Name(r.Name), r.TTL, r.Class, kind, data)
}

func readsBack(r wire.Record, text string) bool {
	var e entry
	e.scan(text, false)
	file := reader{report: new(Report)}
	data, err := file.data.read(&file, r.Type, e.words)
	return e.err == nil && err == nil && data == r.Data
}

// GenericLine writes a record in the canonical form of RFC 4034 §6.2 and the
// generic notation of RFC 3597 §5, so that equal records give equal lines.
func GenericLine(r wire.Record) string {
	var owner []byte
	for label := range r.Name.Key().Name().Labels() {
		for _, c := range []byte(label) {
			if 'a' <= c && c <= 'z' || isDigit(c) || strings.IndexByte("-_*/", c) >= 0 {
				owner = append(owner, c)
			} else {
				owner = fmt.Appendf(owner, `\%03d`, c)
			}
		}
		owner = append(owner, '.')
	}
	if r.Name.IsRoot() {
		owner = []byte(".")
	}
	return fmt.Sprintf("%s %d CLASS%d TYPE%d %s", owner, r.TTL, r.Class, r.Type, genericData(canonicalData(r)))
}

func genericData(data wire.Data) string {
	return strings.TrimSpace(fmt.Sprintf(`\# %d %x`, len(data), string(data)))
}

// canonicalData lowers the names in the types that RFC 4034 §6.2 lists, less NSEC (RFC 6840 §5.1).
func canonicalData(r wire.Record) wire.Data {
	at := 0 // of the one name
	switch r.Type {
	case wire.TypeNSEC:
		return r.Data
	case wire.TypeRRSIG, typeSIG:
		at = 18
	case wire.TypeNAPTR:
		at = 4
		for texts := 0; texts < 3 && at < len(r.Data); texts++ {
			at += 1 + int(r.Data[at])
		}
	case typeNXT:
	default:
		return wire.Data(r.AppendDataKey(nil))
	}
	name, rest, err := wire.CutName(r.Data[min(at, len(r.Data)):])
	if err != nil {
		return r.Data
	}
	return r.Data[:at] + wire.NameData(name.Key().Name()) + rest
}
