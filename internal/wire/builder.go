package wire

import "encoding/binary"

const (
	maxOffset = 0x3fff // the furthest that a pointer reaches
	// maxSuffixes bounds the search for a name to point at. Past it,
	// messages are still right but less compact.
	maxSuffixes = 256
)

// Builder writes one message at a time, compressing names and keeping within
// a size. Questions must come first, and then the sections in order. The zero
// Builder is ready for Start.
type Builder struct {
	// Limit is the most bytes that the message may have. It may be changed
	// between entries, to hold back room for what must come last.
	Limit int

	packet   []byte
	start    int // of the message within packet
	dialect  Dialect
	counts   [4]uint16
	suffixes []suffix
}

// suffix is a name, or the tail of one, that the message already spells out.
type suffix struct {
	labels string
	offset uint16
}

// Start begins a message at the end of packet.
func (b *Builder) Start(packet []byte, dialect Dialect, limit int) {
	*b = Builder{
		Limit: limit, packet: append(packet, make([]byte, HeaderSize)...), start: len(packet),
		dialect: dialect, suffixes: b.suffixes[:0],
	}
}

// Size is the length of the message so far.
func (b *Builder) Size() int { return len(b.packet) - b.start }

// Empty reports whether the message is no more than a header.
func (b *Builder) Empty() bool { return b.Size() == HeaderSize }

// Mark is a point in a message to which [Builder.Rewind] can return.
type Mark struct {
	length, suffixes int
	counts           [4]uint16
}

// Mark notes the message as it stands.
func (b *Builder) Mark() Mark { return Mark{len(b.packet), len(b.suffixes), b.counts} }

// Rewind takes back all that was added since m, so that nothing later points into it.
func (b *Builder) Rewind(m Mark) {
	b.packet, b.suffixes, b.counts = b.packet[:m.length], b.suffixes[:m.suffixes], m.counts
}

// Question adds q, or reports false and leaves the message as it was if q does not fit.
func (b *Builder) Question(q Question) bool {
	before := b.Mark()
	b.name(q.Name)
	b.typeAndClass(q.Type, q.Class, q.UnicastResponse)
	return b.keep(0, before)
}

// Record adds r, or reports false and leaves the message as it was if r does not fit.
func (b *Builder) Record(section Section, r Record) bool {
	before := b.Mark()
	b.name(r.Name)
	b.typeAndClass(r.Type, r.Class, r.CacheFlush)
	b.packet = append(binary.BigEndian.AppendUint32(b.packet, r.TTL), 0, 0)
	data := len(b.packet)
	b.data(r)
	binary.BigEndian.PutUint16(b.packet[data-2:], uint16(len(b.packet)-data))
	return b.keep(section, before)
}

// Finish writes the header and returns the packet given to Start with the message after it.
func (b *Builder) Finish(id uint16, flags Flags) []byte {
	header := b.packet[b.start:]
	binary.BigEndian.PutUint16(header, id)
	binary.BigEndian.PutUint16(header[2:], uint16(flags))
	for i, count := range b.counts {
		binary.BigEndian.PutUint16(header[4+2*i:], count)
	}
	return b.packet
}

func (b *Builder) keep(section Section, before Mark) bool {
	if b.Size() > min(b.Limit, MaxMessage) {
		b.Rewind(before)
		return false
	}
	b.counts[section]++
	return true
}

func (b *Builder) typeAndClass(t Type, class Class, top bool) {
	if top && b.dialect == Multicast {
		class |= topBit
	}
	b.packet = binary.BigEndian.AppendUint32(b.packet, uint32(t)<<16|uint32(class))
}

func (b *Builder) data(r Record) {
	shape := r.Type.layout()
	start, end := 0, 0
	if b.dialect == Multicast && shape.multicast || b.dialect == Unicast && shape.classic {
		start, end = r.nameSpan()
	}
	b.packet = append(b.packet, r.Data[:start]...)
	for names := r.Data[start:end]; names != ""; {
		var name Name
		name, names, _ = CutName(names) // nameSpan has checked them
		b.name(name)
	}
	b.packet = append(b.packet, r.Data[end:]...)
}

// name points only at names spelt exactly alike, so letter case survives.
func (b *Builder) name(n Name) {
	for ; !n.IsRoot(); n = n.Parent() {
		for _, known := range b.suffixes {
			if known.labels == n.labels {
				b.packet = binary.BigEndian.AppendUint16(b.packet, 0xc000|known.offset)
				return
			}
		}
		if b.Size() <= maxOffset && len(b.suffixes) < maxSuffixes {
			b.suffixes = append(b.suffixes, suffix{n.labels, uint16(b.Size())})
		}
		b.packet = append(b.packet, n.labels[:1+int(n.labels[0])]...)
	}
	b.packet = append(b.packet, 0)
}
