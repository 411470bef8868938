package mdns

import (
	"iter"

	"github.com/hail/hail/internal/wire"
)

// smallSet is the most records that are searched one by one.
const smallSet = 8

// dataIndex finds the members of a large set by their data. That of a small set is nil.
type dataIndex[M member] map[wire.Data]M

type member interface{ DataKey() wire.Data }

func newDataIndex[M member](members iter.Seq[M]) dataIndex[M] {
	index := dataIndex[M]{}
	for m := range members {
		index.add(m)
	}
	return index
}

func (x dataIndex[M]) add(m M) {
	if x != nil {
		x[m.DataKey()] = m
	}
}

func (x dataIndex[M]) remove(m M) {
	if x != nil {
		delete(x, m.DataKey())
	}
}
