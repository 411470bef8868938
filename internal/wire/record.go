package wire

import (
	"cmp"
	"fmt"
	"strings"
)

// Question asks for the records of one name.
type Question struct {
	Name  Name
	Type  Type
	Class Class
	// UnicastResponse is the QU bit. RFC 6762 §5.4.
	UnicastResponse bool
}

// Accepts reports whether a record of the right name, and of this type and
// class, answers q. RFC 6762 §6.
func (q Question) Accepts(t Type, c Class) bool {
	return (q.Type == t || q.Type == TypeANY || t == TypeCNAME) && (q.Class == c || q.Class == ClassANY)
}

// Record is a resource record.
type Record struct {
	Name  Name
	Data  Data
	TTL   uint32 // seconds
	Type  Type
	Class Class
	// CacheFlush marks a member of a unique set. RFC 6762 §10.2.
	CacheFlush bool
}

// Clone returns a copy that shares no memory with a [Parser].
func (r Record) Clone() Record {
	r.Name, r.Data = r.Name.Clone(), Data(strings.Clone(string(r.Data)))
	return r
}

// SameSet reports whether two records have one name, type and class.
func (r Record) SameSet(other Record) bool {
	return r.Type == other.Type && r.Class == other.Class && r.Name.Equal(other.Name)
}

// Same reports whether two records say the same thing, whatever their TTL and
// the letter case of their names.
func (r Record) Same(other Record) bool {
	return r.SameSet(other) && r.SameData(&other)
}

// SameData is [Record.Same] for records that are known to be of one set.
func (r Record) SameData(other *Record) bool {
	if same := r.Data == other.Data; same || len(r.Data) != len(other.Data) {
		return same
	}
	start, end := r.nameSpan()
	return r.Data[:start] == other.Data[:start] && r.Data[end:] == other.Data[end:] &&
		EqualFold(string(r.Data[start:end]), string(other.Data[start:end]))
}

// AppendDataKey appends the data with the names in it in lower case, so that
// the members of a set can be told apart in a map.
func (r Record) AppendDataKey(b []byte) []byte {
	start, end := r.nameSpan()
	b = appendLower(append(b, r.Data[:start]...), string(r.Data[start:end]))
	return append(b, r.Data[end:]...)
}

// DataKey returns what [Record.AppendDataKey] appends. It shares memory with
// the data when the names in it have no capitals.
func (r Record) DataKey() Data {
	if start, end := r.nameSpan(); !hasCapitals(string(r.Data[start:end])) {
		return r.Data
	}
	var scratch [MaxName]byte
	return Data(r.AppendDataKey(scratch[:0]))
}

// LookupData finds a record in a map of data keys, without allocating unless its data is long.
func LookupData[V any](m map[Data]V, r *Record) V {
	if r.Type.layout().names == 0 {
		return m[r.Data]
	}
	var scratch [2 * MaxName]byte
	return m[Data(r.AppendDataKey(scratch[:0]))]
}

// Identity is equal for exactly those records that are [Record.Same].
type Identity struct {
	name  Key
	data  Data
	kind  Type
	class Class
}

// Identity returns the map key of r.
func (r Record) Identity() Identity {
	return Identity{r.Name.Key(), Data(r.AppendDataKey(nil)), r.Type, r.Class}
}

// Compare orders the records of one name by class, type and raw data. RFC 6762 §8.2.
func Compare(a, b Record) int {
	return cmp.Or(cmp.Compare(a.Class, b.Class), cmp.Compare(a.Type, b.Type), cmp.Compare(a.Data, b.Data))
}

// String writes r as a line of a zone file, in ASCII apart from its names.
func (r Record) String() string {
	return fmt.Sprintf("%v %d %v %v %s", r.Name, r.TTL, r.Class, r.Type, r.DataText())
}

// DataText writes the data of the types that discovery uses as a zone file
// does, and any other in the generic form of RFC 3597 §5.
func (r Record) DataText() string {
	if addr, ok := r.Addr(); ok {
		return addr.String()
	}
	if srv, ok := r.SRV(); ok {
		return fmt.Sprintf("%d %d %d %v", srv.Priority, srv.Weight, srv.Port, srv.Target)
	}
	if target, ok := r.Target(); ok {
		return target.String()
	}
	if types, ok := r.NSECTypes(); ok {
		next, _, _ := CutName(r.Data)
		words := []string{next.String()}
		for t := range types.All() {
			words = append(words, t.String())
		}
		return strings.Join(words, " ")
	}
	if texts, ok := r.Data.Strings(); ok && len(texts) > 0 && (r.Type == TypeTXT || r.Type == TypeHINFO) {
		for i, text := range texts {
			texts[i] = quote(text)
		}
		return strings.Join(texts, " ")
	}
	return strings.TrimSpace(fmt.Sprintf(`\# %d %x`, len(r.Data), string(r.Data)))
}

func quote(text string) string {
	quoted := []byte{'"'}
	for _, c := range []byte(text) {
		switch {
		case c == '"' || c == '\\':
			quoted = append(quoted, '\\', c)
		case c < ' ' || c > '~':
			quoted = fmt.Appendf(quoted, `\%03d`, c)
		default:
			quoted = append(quoted, c)
		}
	}
	return string(append(quoted, '"'))
}
