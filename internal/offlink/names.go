package offlink

import (
	"strings"
	"time"

	"github.com/hail/hail/internal/discovery"
	"github.com/hail/hail/internal/wire"
)

// The places of a name in the tree of DNS-SD, by its labels before local. RFC 6763 §4.1.
const (
	protocolDepth = 1 + iota // _tcp
	typeDepth                // _ipp._tcp
	instanceDepth            // Lab._ipp._tcp
)

// serviceDepth is 0 for a name outside that tree.
func serviceDepth(name wire.Name) int {
	for depth := 1; !name.IsRoot(); depth++ {
		label, parent := name.Cut()
		if parent.Equal(discovery.LocalDomain) && (wire.EqualFold(label, "_tcp") || wire.EqualFold(label, "_udp")) {
			return depth
		}
		name = parent
	}
	return 0
}

// IsHost reports whether a name in local. may be a host's, rather than a part of DNS-SD.
func IsHost(name wire.Name) bool {
	label, _ := name.Cut()
	return name.LabelCount() > 1 && name.Within(discovery.LocalDomain) && serviceDepth(name) == 0 && !strings.HasPrefix(label, "_")
}

// isList reports whether the first answer may not be the last, since several hosts may each give a part.
func (q Query) isList() bool {
	return q.Type == wire.TypeANY || q.Type == wire.TypePTR && serviceDepth(q.Name) > 0
}

// isPointless spots what no host would answer. A resolver that minimises its questions
// (RFC 9156) asks for the address of each name on the way down, and must not wait at each.
func (q Query) isPointless() bool {
	const labels4, labels6 = 4 + 2, 32 + 2
	pointers := q.Type == wire.TypePTR || q.Type == wire.TypeANY
	switch depth, labels := serviceDepth(q.Name), q.Name.LabelCount(); {
	case q.Name.Within(wire.ReverseZone4):
		return !pointers || labels != labels4
	case q.Name.Within(wire.ReverseZone6):
		return !pointers || labels != labels6
	case labels == 1 || depth == protocolDepth || q.Name.Within(searchedLocal):
		return true
	case depth == typeDepth:
		return !pointers
	}
	return q.Type.IsAddress() && !IsHost(q.Name)
}

// searchedLocal is where a name in local. ends up when a client's search list adds a link's domain to it.
var searchedLocal = wire.MustParseName("local.local")

// patience is short for a host name of several labels. Few hosts have one, while
// a search list makes one of every name that a client has failed to find elsewhere.
func (q Query) patience() time.Duration {
	if IsHost(q.Name) && q.Name.LabelCount() > 2 {
		return min(q.Patience, time.Second)
	}
	return q.Patience
}

func question(name wire.Name, kind wire.Type) wire.Question {
	return wire.Question{Name: name, Type: kind, Class: wire.ClassIN}
}
