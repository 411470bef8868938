package zone

import (
	"cmp"
	"iter"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// packer turns one shard at a time into nodes, reusing its memory.
type packer struct {
	*Builder
	zone *Zone

	staged  []staged
	sorted  []*staged
	records []wire.Record
	packed  []byte
	ends    []int
	nodes   []Node
}

// pack returns nodes that share one allocation. The slice is valid until the next call.
func (p *packer) pack(shard *stage) []Node {
	p.staged, p.sorted, p.packed, p.ends, p.nodes = p.staged[:0], p.sorted[:0], p.packed[:0], p.ends[:0], p.nodes[:0]
	for s := range shard.records(p.files) {
		s.hash = hashOf(s.Name.Key())
		p.staged = append(p.staged, s)
	}
	for i := range p.staged {
		p.sorted = append(p.sorted, &p.staged[i])
	}
	slices.SortFunc(p.sorted, func(a, b *staged) int {
		if a.hash != b.hash {
			return cmp.Compare(a.hash, b.hash)
		}
		if !a.Name.Equal(b.Name) {
			return cmp.Compare(a.Name.Key(), b.Name.Key())
		}
		return cmp.Compare(a.order, b.order)
	})
	for group := range runs(p.sorted, func(a, b *staged) bool { return a.hash == b.hash && a.Name.Equal(b.Name) }) {
		p.packNode(group)
	}
	all, start := wire.Data(p.packed), 0
	for _, end := range p.ends {
		p.nodes, start = append(p.nodes, Node{all[start:end]}), end
	}
	return p.nodes
}

// packNode takes the records of one name, in the file's order.
func (p *packer) packNode(group []*staged) {
	name := group[0].Name
	p.checkAliases(group)
	if !name.Within(p.zone.origin) {
		p.report.Warnf(group[0].at, "%v is outside the zone %v, and is left out", name, p.zone.origin)
		return
	}
	slices.SortStableFunc(group, func(a, b *staged) int { return cmp.Compare(a.Type, b.Type) })
	p.records = p.records[:0]
	for set := range runs(group, func(a, b *staged) bool { return a.Type == b.Type }) {
		p.settleTTL(set)
		p.records = appendDistinct(p.records, set)
	}
	p.zone.records += len(p.records)
	p.packed = appendNode(p.packed, name, p.records)
	p.ends = append(p.ends, len(p.packed))
}

// appendDistinct drops repeated records. RFC 2181 §5.
func appendDistinct(records []wire.Record, set []*staged) []wire.Record {
	const few = 8 // below which a map costs more than it saves
	start := len(records)
	var seen map[string]bool
	if len(set) > few {
		seen = make(map[string]bool, len(set))
	}
	for _, s := range set {
		if seen == nil && slices.ContainsFunc(records[start:], s.Same) {
			continue
		}
		if seen != nil {
			key := dataKey(s.Record)
			if seen[key] {
				continue
			}
			seen[key] = true
		}
		records = append(records, s.Record)
	}
	return records
}

func dataKey(r wire.Record) string { return string(r.AppendDataKey(nil)) }

// runs yields each stretch of neighbours that belong together.
func runs[T any](items []T, together func(a, b T) bool) iter.Seq[[]T] {
	return func(yield func([]T) bool) {
		for start, end := 0, 1; start < len(items); end++ {
			if end < len(items) && together(items[start], items[end]) {
				continue
			}
			if !yield(items[start:end]) {
				return
			}
			start = end
		}
	}
}
