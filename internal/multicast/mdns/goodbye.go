package mdns

import "github.com/hail/hail/internal/wire"

// Leave stops using an interface that still works, and says goodbye there for all that was published (§10.1).
func (e *Engine) Leave(index int) {
	ifc := e.byIndex[index]
	if ifc == nil {
		return
	}
	parting := &iface{pace: newPace()}
	e.configure(parting, ifc.Interface)
	e.removeInterface(ifc, func(*presence) bool { return true })
	parting.goodbyes, e.parting = ifc.goodbyes, append(e.parting, parting)
}

// sendGoodbyes sends one packet's worth of withdrawn records, over each family (§10.1).
func (e *Engine) sendGoodbyes(ifc *iface) {
	if ifc.goodbyes.empty() {
		return
	}
	var records []wire.Record
	ruler := e.startPacket(wire.Multicast, ifc.commonLimit())
	for ; !ifc.goodbyes.empty(); ifc.goodbyes.pop() {
		record := ifc.goodbyes.peek()
		if again := e.findOwned(&record).on(ifc); again != nil {
			again.revealed = true // it was published again, and owes the goodbye in its turn
			continue
		}
		// With the cache-flush bit, a goodbye would take the rest of its set along.
		record.TTL, record.CacheFlush = 0, false
		if !ruler.Record(wire.Answer, record) {
			if len(records) > 0 {
				break
			}
			ruler.Limit = 0 // it goes alone (§17)
		}
		records = append(records, record)
	}
	if len(records) == 0 {
		return
	}
	for seg := range ifc.eachSegment {
		b := e.startPacket(wire.Multicast, maxPayload)
		for _, record := range records {
			b.Record(wire.Answer, record)
		}
		e.sendPacket(seg.toGroup(true), 0, responseFlags)
	}
}
