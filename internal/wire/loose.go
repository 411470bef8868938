package wire

// Names and records also occur outside a message's sections, in the TLVs of DNS
// Stateful Operations. Their pointers still count from the header. RFC 8765 §6.3.1.

// Raw adds bytes that are neither a question nor a record.
func (b *Builder) Raw(data []byte) { b.packet = append(b.packet, data...) }

// NameAt reads the name at an offset of a packet, whose own bytes must lie
// before end. It returns the offset after the name.
func NameAt(packet []byte, at, end int) (name Name, next int, err error) {
	p := Parser{packet: packet}
	next, err = p.expandName(at, end)
	if name = (Name{p.since(0)}); err == nil && name.Size() > MaxName {
		err = ErrLongName
	}
	return name, next, err
}

// ReadData sets the data of r, which has its type and class, from a part of a packet.
func (r *Record) ReadData(packet []byte, at, end int) error {
	p := Parser{packet: packet}
	return p.data(r, at, end)
}
