package capture

import (
	"cmp"
	"slices"
	"time"

	"github.com/hail/hail/internal/unicast/lru"
	"github.com/hail/hail/internal/wire"
)

const (
	// reassemblyBytes bounds the fragments that wait. The oldest make room.
	reassemblyBytes = 4 << 20
	reassemblyTime  = 30 * time.Second
	maxFragments    = 128
)

// reassembly joins IP fragments, which a large record needs. RFC 6762 §17.
type reassembly struct{ waiting *lru.Cache[flow, []datagram] }

// add returns the whole payload once the last piece of it has come.
func (r *reassembly) add(at time.Time, g datagram) (payload []byte, whole bool) {
	if r.waiting == nil {
		r.waiting = lru.New[flow, []datagram](reassemblyBytes)
	}
	pieces, _ := r.waiting.Get(g.flow, at)
	if g.missing > 0 || g.offset+len(g.payload) > wire.MaxMessage || len(pieces) == maxFragments {
		return nil, false
	}
	g.payload = slices.Clone(g.payload)
	pieces = append(pieces, g)
	slices.SortStableFunc(pieces, func(a, b datagram) int { return cmp.Compare(a.offset, b.offset) })

	const pieceOverhead = 256
	size, reached := 0, 0
	for _, piece := range pieces {
		if size += pieceOverhead + len(piece.payload); piece.offset <= reached {
			reached, whole = max(reached, piece.offset+len(piece.payload)), whole || !piece.more
		}
	}
	if !whole {
		r.waiting.Put(g.flow, pieces, size, at.Add(reassemblyTime))
		return nil, false
	}
	r.waiting.Shorten(g.flow, time.Time{})
	payload = make([]byte, reached)
	for _, piece := range pieces {
		copy(payload[min(piece.offset, reached):], piece.payload)
	}
	return payload, true
}
