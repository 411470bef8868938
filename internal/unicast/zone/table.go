package zone

import (
	"hash/maphash"
	"maps"

	"github.com/hail/hail/internal/wire"
)

const shardCount = 256

var seed = maphash.MakeSeed()

func hashOf(key wire.Key) uint64 { return maphash.String(seed, string(key)) }

// table is a map in shards, so that a changed copy shares all but the shards
// that it touched, and readers of the old one need no lock.
type table[V any] [shardCount]map[wire.Key]V

// get takes a key as bytes, so that a caller can make one without allocating.
func (t *table[V]) get(key []byte) V {
	return t[maphash.Bytes(seed, key)%shardCount][wire.Key(key)]
}

// tableWriter changes a copy of a table.
type tableWriter[V any] struct {
	*table[V]
	copied [shardCount]bool
}

func (w *tableWriter[V]) shard(key wire.Key) map[wire.Key]V {
	i := hashOf(key) % shardCount
	if !w.copied[i] {
		w.table[i], w.copied[i] = maps.Clone(w.table[i]), true
	}
	if w.table[i] == nil {
		w.table[i] = map[wire.Key]V{}
	}
	return w.table[i]
}

// keyBuffer is room for the key of any name.
type keyBuffer [wire.MaxName + 1]byte

func (b *keyBuffer) of(name wire.Name) []byte {
	key := name.AppendWire(b[:0])
	for i, c := range key {
		if 'A' <= c && c <= 'Z' { // no length byte is that large
			key[i] = c + 'a' - 'A'
		}
	}
	return key[:len(key)-1]
}

// labelStarts is room for the offsets of the labels of any name.
type labelStarts [wire.MaxName/2 + 1]uint8

// of lists where the first size bytes of a key have labels, from left to right.
func (s *labelStarts) of(key []byte, size int) []uint8 {
	starts := s[:0]
	for at := 0; at < size; at += 1 + int(key[at]) {
		starts = append(starts, uint8(at))
	}
	return starts
}
