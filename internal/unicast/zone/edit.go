package zone

import (
	"cmp"
	"maps"
	"slices"

	"github.com/hail/hail/internal/wire"
)

// Edit is a series of changes to an unsigned zone. It keeps the zone sound by
// the rules of RFC 2136 §3.4.2, and ignores a change that would break them.
type Edit struct {
	zone   *Zone
	drafts map[wire.Key]*draft
}

// draft is a node unpacked: its sets by type, and their members by [dataKey].
type draft struct {
	name wire.Name
	sets map[wire.Type]map[string]wire.Record
}

// Edit starts a series of changes. The zone itself stays as it is.
func (z *Zone) Edit() *Edit { return &Edit{z, map[wire.Key]*draft{}} }

func (e *Edit) draft(name wire.Name) *draft {
	d := e.drafts[name.Key()]
	if d == nil {
		d = unpack(name, e.zone.Node(name))
		e.drafts[name.Key()] = d
	}
	return d
}

func unpack(name wire.Name, node Node) *draft {
	if !node.Empty() {
		name = node.Name()
	}
	d := &draft{name, map[wire.Type]map[string]wire.Record{}}
	for r := range node.Records() {
		d.put(r)
	}
	return d
}

func (d *draft) put(r wire.Record) {
	if d.sets[r.Type] == nil {
		d.sets[r.Type] = map[string]wire.Record{}
	}
	r.Name = d.name
	d.sets[r.Type][dataKey(r)] = r
}

// Add adds a record within the zone, and gives its TTL to its whole set. It
// replaces a CNAME, DNAME or SOA. It reports false if the record cannot stand.
func (e *Edit) Add(r wire.Record) bool {
	d := e.draft(r.Name)
	if r.Type == wire.TypeSOA && !r.Name.Equal(e.zone.origin) {
		return false
	}
	for t, set := range d.sets {
		if len(set) > 0 && !besideCNAME(t) && !besideCNAME(r.Type) && (t == wire.TypeCNAME) != (r.Type == wire.TypeCNAME) {
			return false
		}
	}
	e.SetTTL(r.Name, r.Type, r.TTL)
	if e.Has(r) {
		return true
	}
	if isSingleton(r.Type) {
		delete(d.sets, r.Type)
	}
	d.put(r)
	return true
}

// SetTTL gives a TTL to all the records of a set.
func (e *Edit) SetTTL(name wire.Name, t wire.Type, ttl uint32) {
	set := e.draft(name).sets[t]
	for key, member := range set {
		if member.TTL == ttl { // then all have it
			break
		}
		member.TTL = ttl
		set[key] = member
	}
}

func (e *Edit) essential(name wire.Name, t wire.Type) bool {
	return (t == wire.TypeSOA || t == wire.TypeNS) && name.Equal(e.zone.origin)
}

// Delete removes a record, unless it is the SOA or the zone's last NS.
func (e *Edit) Delete(r wire.Record) {
	if set := e.draft(r.Name).sets[r.Type]; len(set) > 1 || !e.essential(r.Name, r.Type) {
		delete(set, dataKey(r))
	}
}

// DeleteSet removes a name's records of one type, or of all for ANY. The zone's SOA and NS stay.
func (e *Edit) DeleteSet(name wire.Name, t wire.Type) {
	maps.DeleteFunc(e.draft(name).sets, func(have wire.Type, _ map[string]wire.Record) bool {
		return (have == t || t == wire.TypeANY) && !e.essential(name, have)
	})
}

// Get returns a record with the TTL and letter case that it has in the zone as edited so far.
func (e *Edit) Get(r wire.Record) (wire.Record, bool) {
	found, ok := e.draft(r.Name).sets[r.Type][dataKey(r)]
	return found, ok
}

// Has reports whether the zone, as edited so far, has a record.
func (e *Edit) Has(r wire.Record) bool {
	_, ok := e.Get(r)
	return ok
}

// Difference is what an edit comes to.
type Difference struct {
	Added, Deleted []wire.Record
	// Retimed records were there before with another TTL, or spelt in another letter case.
	Retimed []wire.Record
}

// Empty reports whether the edit left the zone as it was.
func (d Difference) Empty() bool { return len(d.Added)+len(d.Deleted)+len(d.Retimed) == 0 }

// Difference compares the zone as edited so far with the original.
func (e *Edit) Difference() (diff Difference) {
	for _, after := range e.drafts {
		before := unpack(after.name, e.zone.Node(after.name))
		for t, set := range after.sets {
			for key, r := range set {
				if old, was := before.sets[t][key]; !was {
					diff.Added = append(diff.Added, r)
				} else if old != r {
					diff.Retimed = append(diff.Retimed, r)
				}
				delete(before.sets[t], key)
			}
		}
		for _, set := range before.sets {
			diff.Deleted = slices.AppendSeq(diff.Deleted, maps.Values(set))
		}
	}
	return diff
}

// Commit returns the edited zone.
func (e *Edit) Commit() *Zone {
	z := *e.zone
	tree := z.writer()
	for _, d := range e.drafts {
		var records []wire.Record
		for _, set := range d.sets {
			records = slices.AppendSeq(records, maps.Values(set))
		}
		slices.SortFunc(records, func(a, b wire.Record) int { return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Data, b.Data)) })
		for range e.zone.Node(d.name).Records() {
			z.records--
		}
		z.records += len(records)
		node := newNode(d.name, records)
		z.hasCuts = z.hasCuts || z.isCut(node)
		tree.put(node)
	}
	z.apex = z.Node(z.origin)
	return &z
}

// treeWriter keeps the rule that a name exists exactly when it has records or
// names below it. RFC 4592 §2.2.2.
type treeWriter struct {
	zone     *Zone
	nodes    tableWriter[Node]
	children tableWriter[int]
}

func (z *Zone) writer() *treeWriter {
	return &treeWriter{z, tableWriter[Node]{table: &z.nodes}, tableWriter[int]{table: &z.children}}
}

func (w *treeWriter) put(node Node) {
	name := node.Name()
	key := name.Key()
	existed := w.zone.Node(name).Exists()
	exists := !node.Empty() || w.children.get([]byte(key)) > 0
	if existed || exists {
		w.nodes.shard(key)[key] = node
	}
	switch {
	case exists && !existed:
		w.addChildren(name.Parent(), 1)
	case existed && !exists:
		delete(w.nodes.shard(key), key)
		w.addChildren(name.Parent(), -1)
	}
}

func (w *treeWriter) addChildren(name wire.Name, more int) {
	key := name.Clone().Key()
	counts := w.children.shard(key)
	if counts[key] += more; counts[key] == 0 {
		delete(counts, key)
	}
	if node := w.zone.Node(name); !node.Exists() || node.Empty() && counts[key] == 0 {
		w.put(newNode(name, nil))
	}
}
