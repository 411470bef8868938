package zone

import (
	"slices"

	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// Load reads a zone for serving. The zone is nil if the report has errors.
func Load(source zonefile.Source) (*Zone, *zonefile.Report) {
	b := NewBuilder(source.File, source.Origin)
	zonefile.Read(source, b.report, b.addFromFile)
	return b.Build()
}

// Check reads a file and reports all that [Load] would, except that it only
// warns of a file that is sound but is not a zone. It shows each record to each.
func Check(source zonefile.Source, each func(wire.Record)) *zonefile.Report {
	b := NewBuilder(source.File, source.Origin)
	b.notServable = b.report.Warnf
	zonefile.Read(source, b.report, func(r *zonefile.Record) {
		b.addFromFile(r)
		each(r.Record)
	})
	_, report := b.Build()
	return report
}

// Builder makes a zone of records that come in any order.
//
// It deals them out by name into the shards of the table, as plain bytes, and
// then sorts and packs one shard at a time. So the work is linear, stays in the
// processor's cache, and leaves the garbage collector nothing to trace.
type Builder struct {
	report      *zonefile.Report
	notServable func(at zonefile.Position, format string, args ...any)
	source      string
	origin      *wire.Name

	soa        *staged
	class      wire.Class
	guessedTTL bool
	files      []string
	shards     [shardCount]stage
	hashed     stage
}

// NewBuilder starts a zone, whose source is named in messages. If origin is
// nil, the SOA's owner is the origin.
func NewBuilder(source string, origin *wire.Name) *Builder {
	report := new(zonefile.Report)
	return &Builder{report: report, notServable: report.Errorf, source: source, origin: origin}
}

// Add adds a record whose data has passed [zonefile.CheckShape].
func (b *Builder) Add(r wire.Record) { b.add(r, zonefile.Position{File: b.source}) }

func (b *Builder) addFromFile(r *zonefile.Record) {
	if !r.Stated && !b.guessedTTL {
		b.guessedTTL = true
		b.report.Warnf(r.Position, "no TTL and no $TTL, on which servers differ; this record gets %d", r.TTL)
	}
	b.add(r.Record, r.Position)
}

func (b *Builder) add(r wire.Record, at zonefile.Position) {
	if b.class == 0 {
		if b.class = r.Class; r.Class != wire.ClassIN {
			b.notServable(at, "the class is %v, and only IN can be served", r.Class)
		}
	}
	switch {
	case r.Class != b.class: // RFC 1035 §5.2
		b.report.Errorf(at, "a record of class %v in a zone of class %v", r.Class, b.class)
		return
	case r.Type == wire.TypeSOA && b.soa == nil:
		b.soa = &staged{Record: r.Clone(), at: at}
	case r.Type == wire.TypeSOA && !r.Same(b.soa.Record): // a saved transfer ends with its SOA again
		b.report.Errorf(at, "a second SOA record; the first is at %v", b.soa.at)
		return
	}
	if len(b.files) == 0 || b.files[len(b.files)-1] != at.File {
		b.files = append(b.files, at.File)
	}
	shard := &b.shards[hashOf(r.Name.Key())%shardCount]
	if r.Type == wire.TypeNSEC3 || r.Type == wire.TypeRRSIG && Covered(r) == wire.TypeNSEC3 {
		shard = &b.hashed
	}
	shard.add(r, len(b.files)-1, at.Line)
}

// Build checks the records and returns their zone, which is nil if the report has errors.
func (b *Builder) Build() (*Zone, *zonefile.Report) {
	if b.report.OverLimit {
		return nil, b.report
	}
	z := new(Zone)
	b.settleOrigin(z)
	p := packer{Builder: b, zone: z}
	children := map[wire.Key]int{}
	for i := range b.shards {
		nodes := p.pack(&b.shards[i])
		if len(nodes) > 0 {
			z.nodes[i] = make(map[wire.Key]Node, len(nodes))
		}
		for _, node := range nodes {
			key := node.Name().Key()
			z.nodes[i][key] = node
			z.hasCuts = z.hasCuts || z.isCut(node)
			if key.Name().Size() > z.origin.Size() {
				children[key.Name().Parent().Key()]++
			}
		}
	}
	z.hashed = slices.Clone(p.pack(&b.hashed))
	if b.soa == nil || b.report.Errors > 0 {
		return nil, b.report
	}

	tree := z.writer()
	for parent, count := range children {
		tree.addChildren(parent.Name(), count)
	}
	z.apex = z.Node(z.origin)
	z.indexProofs()
	b.advise(z)
	return z, b.report
}

func (b *Builder) settleOrigin(z *Zone) {
	switch {
	case b.class == 0 && b.report.Errors == 0:
		b.report.Errorf(zonefile.Position{File: b.source}, "the file has no records")
	case b.soa == nil && b.report.Errors == 0: // or it may just have been unreadable
		b.notServable(zonefile.Position{File: b.source}, "no SOA record, so the file cannot be served as a zone")
	case b.soa == nil:
	case b.origin != nil && !b.origin.Equal(b.soa.Name):
		b.notServable(b.soa.at, "the SOA record belongs to %v, but the zone is %v", b.soa.Name, *b.origin)
		fallthrough
	default:
		z.origin = b.soa.Name
	}
}

func (z *Zone) indexProofs() {
	if !z.Signed() {
		return
	}
	z.nsec3 = newHashedChain(z.apex, z.hashed)
	z.nsec = newChain(func(yield func(Node) bool) {
		for node := range z.allNodes() {
			if node.Has(wire.TypeNSEC) && !yield(node) {
				return
			}
		}
	})
}
