package zone

import (
	"encoding/binary"
	"iter"
	"strings"

	"github.com/hail/hail/internal/unicast/zonefile"
	"github.com/hail/hail/internal/wire"
)

// stage holds records that wait to be packed, in chunks that are never copied:
//
//	file (4), line (4), TTL (4), type (2), size of data (2), name, data
type stage struct {
	full []string
	last strings.Builder
}

const stagedHeader = 16

// staged is a record as a stage gives it back.
type staged struct {
	wire.Record
	at    zonefile.Position
	order int
	hash  uint64 // of its name, once the packer has set it
}

func (s *stage) add(r wire.Record, file, line int) {
	const largestChunk = 16 << 10
	head := make([]byte, 0, stagedHeader+wire.MaxName+1)
	for _, field := range [...]uint32{uint32(file), uint32(line), r.TTL, uint32(r.Type)<<16 | uint32(len(r.Data))} {
		head = binary.BigEndian.AppendUint32(head, field)
	}
	head = r.Name.AppendWire(head)
	if size, room := len(head)+len(r.Data), s.last.Cap(); size > room-s.last.Len() {
		s.full = append(s.full, s.last.String())
		s.last.Reset()
		s.last.Grow(max(size, min(2*room, largestChunk)))
	}
	s.last.Write(head)
	s.last.WriteString(string(r.Data))
}

func (s *stage) records(files []string) iter.Seq[staged] {
	return func(yield func(staged) bool) {
		order := 0
		for _, chunk := range append(s.full, s.last.String()) {
			for rest := wire.Data(chunk); rest != ""; order++ {
				name, data, _ := wire.CutName(rest[stagedHeader:])
				size := int(rest.Uint16(14))
				record := wire.Record{Name: name, Type: wire.Type(rest.Uint16(12)), Class: wire.ClassIN, TTL: rest.Uint32(8), Data: data[:size]}
				if !yield(staged{Record: record, at: zonefile.Position{File: files[rest.Uint32(0)], Line: int(rest.Uint32(4))}, order: order}) {
					return
				}
				rest = data[size:]
			}
		}
	}
}
