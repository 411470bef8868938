package mdns

import (
	"encoding/binary"
	"unsafe"

	"github.com/hail/hail/internal/multicast/link"
	"github.com/hail/hail/internal/wire"
)

// manyNames is about where our records outgrow a core's own cache.
const manyNames = 500

// Prefetch makes a batch of packets quicker to [Engine.Receive], and changes
// nothing else. Answering waits on memory for each record in turn, whereas in
// these short loops the processor waits for many at once.
func (e *Engine) Prefetch(batch []link.Datagram) {
	if len(batch) < 2 || len(e.owned.names) < manyNames {
		return
	}
	names := make([]*ownedName, 0, 32)
	for i := range batch {
		if name := wire.Lookup(e.owned.names, firstQuestion(batch[i].Data)); name != nil {
			names = append(names, name)
		}
	}
	for _, name := range names {
		for _, set := range name.sets[:min(len(name.sets), len(name.room))] {
			record := set.members[0]
			e.prefetched += uint64(record.room.live) + record.room.plannedIn
			if record.Data != "" {
				e.prefetched += uint64(record.Data[0])
			}
		}
	}
}

// firstQuestion returns its name, which shares the packet's memory, or else the root.
func firstQuestion(packet []byte) (name wire.Name) {
	if len(packet) > wire.HeaderSize && binary.BigEndian.Uint16(packet[4:]) > 0 {
		name, _, _ = wire.CutName(wire.Data(unsafe.String(&packet[wire.HeaderSize], len(packet)-wire.HeaderSize)))
	}
	return name
}
