package wire

// MapNames returns the record with each name in its data put through f. It
// reports false if f does, for any of them. Data of an unknown type stays as it is.
func (r Record) MapNames(f func(Name) (Name, bool)) (Record, bool) {
	start, end := r.nameSpan()
	if start == end {
		return r, true
	}
	data := []byte(r.Data[:start])
	for rest := r.Data[start:end]; rest != ""; {
		var name Name
		name, rest, _ = CutName(rest) // nameSpan has read it
		mapped, ok := f(name)
		if !ok {
			return Record{}, false
		}
		data = mapped.AppendWire(data)
	}
	r.Data = Data(data) + r.Data[end:]
	return r, true
}

// Move returns n with one ancestor in place of another. It reports false if
// n is not within from, or would become too long for unicast DNS.
func (n Name) Move(from, to Name) (Name, bool) {
	if !n.Within(from) {
		return Name{}, false
	}
	moved := Name{n.labels[:len(n.labels)-len(from.labels)] + to.labels}
	return moved, moved.Size() <= MaxName
}
