package wire

import (
	"cmp"
	"hash/maphash"
	"math"
)

// CompareSRV orders servers by priority, and at random by weight. RFC 2782.
// The order varies from process to process but not within one, so a choice does not flap.
func CompareSRV(a, b SRV) int {
	return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.draw(), b.draw()))
}

var drawSeed = maphash.MakeSeed()

// draw is least for each record in proportion to its weight.
func (s SRV) draw() float64 {
	if s.Weight == 0 {
		return math.Inf(1)
	}
	uniform := (float64(maphash.Comparable(drawSeed, s)>>11) + 1) / (1 << 53)
	return -math.Log(uniform) / float64(s.Weight)
}
