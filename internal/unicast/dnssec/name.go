package dnssec

import (
	"slices"

	"github.com/hail/hail/internal/wire"
)

// compare puts names in canonical order. RFC 4034 §6.1.
func compare(a, b wire.Name) int {
	fromRoot := func(n wire.Name) []string {
		labels := slices.Collect(n.Key().Name().Labels())
		slices.Reverse(labels)
		return labels
	}
	return slices.Compare(fromRoot(a), fromRoot(b))
}

// below reports whether name lies under ancestor and is not ancestor itself.
func below(name, ancestor wire.Name) bool { return name.Within(ancestor) && !name.Equal(ancestor) }

// lastLabels returns the ancestor of name that has count labels.
func lastLabels(name wire.Name, count int) wire.Name {
	for range name.LabelCount() - count {
		name = name.Parent()
	}
	return name
}

// oneBelow returns the child of ancestor on the way down to name: RFC 5155's "next closer" name.
func oneBelow(ancestor, name wire.Name) wire.Name { return lastLabels(name, ancestor.LabelCount()+1) }

func commonAncestor(a, b wire.Name) wire.Name {
	for !b.Within(a) {
		a = a.Parent()
	}
	return a
}

// wildcardAt is only given proper ancestors of names, which have room for one more label.
func wildcardAt(encloser wire.Name) wire.Name {
	wildcard, _ := encloser.Prepend("*")
	return wildcard
}
