package wire

import "errors"

// ErrBadData is the fault of record data that does not fit its type.
var ErrBadData = errors.New("data does not fit the record's type")

// layout says where the names lie in one type's data.
type layout struct {
	before int // bytes before the names
	names  int
	after  int // bytes after them, or anyLength
	// classic types may be compressed in unicast DNS. RFC 3597 §4.
	classic bool
	// multicast types may be compressed in Multicast DNS. RFC 6762 §18.14.
	multicast bool
}

const anyLength = -1

var layouts = [...]layout{
	TypeNS:    {names: 1, classic: true, multicast: true},
	TypeMD:    {names: 1, classic: true},
	TypeMF:    {names: 1, classic: true},
	TypeCNAME: {names: 1, classic: true, multicast: true},
	TypeSOA:   {names: 2, after: 20, classic: true, multicast: true},
	TypeMB:    {names: 1, classic: true},
	TypeMG:    {names: 1, classic: true},
	TypeMR:    {names: 1, classic: true},
	TypePTR:   {names: 1, classic: true, multicast: true},
	TypeMINFO: {names: 2, classic: true},
	TypeMX:    {before: 2, names: 1, classic: true, multicast: true},
	TypeRP:    {names: 2, multicast: true},
	TypeAFSDB: {before: 2, names: 1, multicast: true},
	TypeRT:    {before: 2, names: 1, multicast: true},
	TypePX:    {before: 2, names: 2, multicast: true},
	TypeSRV:   {before: 6, names: 1, multicast: true},
	TypeKX:    {before: 2, names: 1, multicast: true},
	TypeDNAME: {names: 1, multicast: true},
	TypeNSEC:  {names: 1, after: anyLength, multicast: true},
}

func (t Type) layout() layout {
	if int(t) < len(layouts) {
		return layouts[t]
	}
	return layout{}
}

// nameSpan returns the part of the data that holds names. It is empty for a
// type with none and for data that is malformed.
func (r Record) nameSpan() (start, end int) {
	shape := r.Type.layout()
	if shape.names == 0 || len(r.Data) < shape.before {
		return 0, 0
	}
	rest := r.Data[shape.before:]
	for range shape.names {
		var err error
		if _, rest, err = CutName(rest); err != nil {
			return 0, 0
		}
	}
	return shape.before, len(r.Data) - len(rest)
}

// Check reports whether the data fits the record's type. Data of an unknown
// type always does.
func (r Record) Check() error {
	sound := r.readable()
	if r.Type == TypeTXT || r.Type == TypeHINFO {
		texts, ok := r.Data.Strings()
		sound = ok && (r.Type == TypeTXT || len(texts) == 2)
	}
	if !sound || len(r.Data) > 0xffff {
		return ErrBadData
	}
	return nil
}

// readable is the part of Check that a received record must pass. Broken TXT
// data passes, because its service should still resolve.
func (r Record) readable() bool {
	shape := r.Type.layout()
	switch {
	case r.Type.IsAddress():
		_, ok := r.Addr()
		return ok || r.Class != ClassIN
	case r.Type == TypeNSEC:
		_, ok := r.NSECTypes()
		return ok
	case shape.names > 0:
		_, end := r.nameSpan()
		return end > 0 && len(r.Data)-end == shape.after
	}
	return true
}
