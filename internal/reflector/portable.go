package reflector

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

// heard is a record that would mean the same on another link. It shares the parser's memory.
type heard struct {
	wire.Record
	about subject
}

// addressSet is a host's addresses of one IP version.
type addressSet struct {
	host wire.Key
	kind wire.Type
}

// portable picks out and mends the records of a response that could cross. It
// also lists the sets that have no address which is of use beyond the link.
func portable(m *wire.Message) (records []heard, stranded []addressSet) {
	var linkLocal []*wire.Record
	present := map[addressSet]bool{}
	for _, record := range m.Records() {
		h := heard{*record, subjectOf(record)}
		switch addr, isAddress := record.Addr(); {
		case h.about.role == unrelated:
		case isAddress && !addr.IsGlobalUnicast():
			if record.CacheFlush && record.TTL > 0 {
				linkLocal = append(linkLocal, record)
			}
		case h.mend():
			records = append(records, h)
			if h.about.role == host && h.TTL > 0 {
				present[addressSet{h.Name.Key(), h.Type}] = true
			}
		}
	}

	linkLocal = slices.DeleteFunc(linkLocal, func(record *wire.Record) bool {
		set := addressSet{record.Name.Key(), record.Type}
		if present[set] || slices.Contains(stranded, set) {
			return true
		}
		stranded = append(stranded, set)
		return false
	})
	// Beyond the link such a host lacks that IP version, and a client should not wait for it (§6.1).
	for _, record := range linkLocal {
		key, other := record.Name.Key(), wire.TypeA+wire.TypeAAAA-record.Type
		if !present[addressSet{key, wire.TypeNSEC}] && !slices.Contains(stranded, addressSet{key, other}) {
			denial := *record
			denial.Type, denial.Data = wire.TypeNSEC, wire.NSECData(record.Name, wire.NewTypeBitmap(other))
			records = append(records, heard{denial, subjectOf(&denial)})
		}
	}
	return records, stranded
}

// mend puts right what devices commonly get wrong, and reports whether anything is left.
func (h *heard) mend() bool {
	switch h.Type {
	case wire.TypePTR:
		h.CacheFlush = false // one device must not evict every other instance
	case wire.TypeTXT:
		if h.Data == "" {
			h.Data = wire.EmptyTXT // RFC 6763 §6.1
		}
	case wire.TypeNSEC: // it is to list only what can cross, in the form of §6.1
		listed, _ := h.NSECTypes()
		types := slices.DeleteFunc(slices.Collect(listed.All()), func(t wire.Type) bool { return t > 255 || t.IsAddress() != (h.about.role == host) })
		h.Data = wire.NSECData(h.Name, wire.NewTypeBitmap(types...))
		return len(types) > 0
	}
	return true
}
